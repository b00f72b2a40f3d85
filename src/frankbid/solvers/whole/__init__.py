"""Whole allocations near an optimum of the relaxation. These are heuristics, and may read any bid.

Their effort is counted and their random stream is fixed, so that a search repeats.
"""
