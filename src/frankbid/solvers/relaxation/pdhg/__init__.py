"""Restarted, reflected Halpern PDHG, for a large component of additive values, elements and caps.

PDHG is the primal-dual hybrid gradient method (Chambolle and Pock, 2011). This variant is from
Lu and Yang, "Restarted Halpern PDHG for Linear Programming" (2024). It finds the saddle point of

    Σ_blocks [(1 − μ − ν)·B + (μ·value + ν·singleton − r)·x + Σ_elements (y·u + (μ·w − y)·f(v))]

    x      the shares, which maximise it. Each is in [0, 1], and an item's fit in its copies.
    u, v   an element's Σ q·x and Σ a·x. Its value is w, and its curve f is 1 − exp(−v), or 1.
    y      an element's dual, in [0, μ·w]. The least over y is μ·w·min(u, f(v)).
    z      a probabilistic element's dual for v, which at the optimum is (μ·w − y)·f′(v)
    μ, ν   the duals of a cap B, with μ + ν ≤ 1. With no cap, μ = 1 and ν = 0.

In a paced block, α = μ + ν is the pacing factor. The first term is then `paced_intercept`, which is
−K·ln α while V = K/α is below the cap.

`layout` packs the program for vector instructions. `steps` iterates, and estimates the gap.
`restarts` drives those, chooses their step sizes, and certifies the result on the program itself.
"""
