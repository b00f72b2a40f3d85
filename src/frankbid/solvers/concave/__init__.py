"""Find the lottery with the highest expected welfare, and certify it. See docs/solver.md.

The problem is to maximise the concave function

    Φ(x) = Σ_i F_i(p) − Σ_k reserve·x_k / rate,        p_k = (1 − exp(−x_k)) / rate

where 0 ≤ x_k ≤ cap, and each item's x add up to at most its budget. The rate, cap, budget and
reserve are by item, and come from the range. Every module here uses these words and symbols:

    i, j, k   a bidder, an item, and a *pair* of a bidder and an item that it bids on
    F_i       bidder i's expected value, which the oracles compute
    x         by pair: the *intensity*
    d         by pair: the *decay* exp(−x)
    margin    by pair: what winning the item adds to F_i, given the bidder's other chances
    pull      by pair: margin·d. It is what a little more intensity is worth, times the rate
    holder    a pair whose intensity is above 0
    price     by item: at the optimum, the pull of every holder that is below the cap
    gap       a proven bound on how far Φ(x) is below the maximum

Read `plain` first, then `certificate`, `method`, `choice`, `solve` and `driver`.
"""
