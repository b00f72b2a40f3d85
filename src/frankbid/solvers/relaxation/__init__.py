"""The concave relaxation behind `near-vcg`, in which a bidder may hold a fraction of an item.

Bidder k holds a share x_kj in [0, 1] of item j, which has the reserve r_j and c_j copies:

    R(c) = max Σ_k V_k(x_k) − Σ_kj r_j·x_kj,   subject to Σ_k x_kj ≤ c_j

V_k is concave, and equals the bid's true value wherever x_k is whole. So no allocation has more
welfare than R. docs/near-vcg.md gives V for each kind of term.

A method only proposes a feasible point and dual values. A lower and an upper bound on R(c) are then
recomputed from those, so no result rests on a method's pivots or steps. Two things are not checked
again, both in `simplex`: that its cuts are valid, and that its point is in each matroid's polytope.
In order of use:

- `build` compiles each bid on its own, and writes its V as a `program.Relaxation`.
- `program` holds that form, defines its words, and splits it into connected components.
- `solve` chooses the method for a component. A single item needs only a sort.
- `method` has the bounds that every method keeps, and the Lagrangian upper bound.
- `tableau` is the primal simplex method on a dense tableau, for small coverage components.
- `pdhg` is restarted, reflected Halpern PDHG, for large coverage components.
- `simplex` is Kelley's cutting-plane method, for any other, and for when those two fall short.
- `linear_program` runs that method's linear programs on HiGHS, and bounds them exactly.
- `presolve` takes the excess of a huge additive value out of a component.
- `exact` gives a small component's best whole allocation, with the same interface as a method.
- `heuristics` rounds a component's optimum to a whole allocation, with `packing` for bundles.
- `demand` bounds one bidder's best utility from whole items at linear prices.
"""
