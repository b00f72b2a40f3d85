"""The ways to an optimum. They know nothing of payments.

- `concave` finds the best lottery in doubles, to a certified tolerance.
- `precise` finds it to as many digits as a draw needs, in ball arithmetic.
- `pieces` holds bids as separable pieces in exact arithmetic, for the three below.
- `integer` finds the best whole allocation, on HiGHS.
- `relaxation` finds the best allocation in which a bidder may hold a fraction of an item.
- `whole` finds good whole allocations near that one. It uses `relaxation` and `integer`.

`concave` and `precise` import none of the others.
"""
