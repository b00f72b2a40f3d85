"""Lottery-value oracles: a bidder's expected value F(p) and margins, family by family.

Every bid is a sum of *parts*, and each file here evaluates one family of parts.

Start with `base`, which defines the words and arrays that all families share. `sums` is the
simplest family, and `welfare` puts the families of one auction behind a single call.
"""
