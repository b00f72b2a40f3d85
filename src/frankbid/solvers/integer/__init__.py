"""Winner determination: the allocation of whole items with the highest welfare, net of reserves.

    maximise Σ_i (v_i(S_i) − Σ_{j in S_i} reserve_j),   with item j in at most supply_j of the S_i

Here i is a bidder and j an item, each by its number in the market. An item's *margin* in a bundle S
is its marginal value, v(S + j) − v(S). Money is a `Decimal`, and is never rounded outside HiGHS.

- `exact_terms` and `exact_ranks` hold a bid as a sum of exact terms.
- `presolve` states the problem, splits it into components, and decides what dominance can.
- `subsets` is a dynamic program, for a component with few items.
- `model` formulates a component as a mixed-integer linear program (MILP), and runs HiGHS.
- `refine` solves that again, scale by scale, where its costs span too many digits for HiGHS.
- `search` is the entry point: branch and bound over all of these.
"""
