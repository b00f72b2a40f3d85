"""From intensities to winners: the ranges, the coins and the draw. No bid enters here."""
