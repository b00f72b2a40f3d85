"""What the mechanisms have in common: settings, the VCG rule, workers and solutions."""
