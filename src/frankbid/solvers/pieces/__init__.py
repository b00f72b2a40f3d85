"""Bids as separable pieces in exact arithmetic, and what is certain before any solve."""
