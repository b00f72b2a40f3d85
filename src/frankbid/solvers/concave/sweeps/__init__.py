"""The compiled sweeps, for bids that are made of links: coverage, reach and additive ones."""
