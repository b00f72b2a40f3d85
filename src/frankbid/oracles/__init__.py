"""Lottery-value oracles: a bidder's expected value F(p) and margins, family by family.

Every bid is a sum of *parts*, and each file here evaluates one family of parts.
"""
