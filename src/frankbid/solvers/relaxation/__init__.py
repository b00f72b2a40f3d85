"""The concave relaxation behind `near-vcg`, in which a bidder may hold a fraction of an item.

`terms` turns bids into a `program.Relaxation`, and `solving.start` picks a method for each of its
connected parts. Every method ends with a feasible point and a dual point, from which the lower and
the upper bound are recomputed. docs/near-vcg.md has the formulas.
"""
