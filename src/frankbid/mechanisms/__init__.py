"""The mechanisms, and the one VCG rule that they share."""
