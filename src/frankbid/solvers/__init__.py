"""The ways to an optimum. They know nothing of payments, and do not import one another.

- `concave` finds the best lottery in doubles, to a certified tolerance.
- `precise` finds it to as many digits as a draw needs, in ball arithmetic.
- `integer` finds the best whole allocation, on HiGHS.
"""
