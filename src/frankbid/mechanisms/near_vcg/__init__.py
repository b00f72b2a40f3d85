"""Whole items at prices from the other bids, with a certified bound on what each lie could gain.

With the supply s and the reserves r, bidder i's price for a bundle T is

    price_i(T) = r(T) + Σ_P [H_P(s) − H_P(s − 1_T)]

P runs over the connected parts of the auction without bidder i. H_P(c) is what P's bids make of the
copies c: by their best whole allocation, or by θ_P times the optimum of `solvers.relaxation`.

**No bid may influence its own bidder's prices.** A lie can then only change which bundle the bidder
gets, so the allocation may come from any heuristic that reads every bid. With R the relaxation of
all the bids, no bundle has a utility above R(s) − Σ H_P(s). Solves are inexact, so a price is known
as an interval, and a bid may pay up to `Menu.slack` less than the exact price.
As docs/theory.md proves,

    gain from any lie ≤ R(s) − Σ H_P(s) + slack − the utility won

Beside spending limits, `regret` solves another program in place of R(s).

- `problem` runs a sale. It solves R(s), rounds it to bundles, prices each, and offers what is left.
- `proposal` keeps what that solve proves, and the bundles that the search would like to sell.
- `limits` searches again wherever a spending limit can bind.
- `components` holds the relaxation of all the bids, and cuts each bidder's rivals out of it.
- `menu` gives one bidder's prices. It is handed the rivals' bids, and no other.
- `discount` gives θ_P, from part P alone.
- `pacing` gives the thresholds past which P's bids with spending limits are paced, likewise.
- `buyer` sets a bid beside its menu, to shrink a bundle that is too dear or to add unsold items.
- `regret` gives the bound, and tightens it.
- `solution` has the figures of a sale, and its warnings.
- `checks` verifies an outcome, and `search_checks` its allocation.
"""

from frankbid.mechanisms.record import Mechanism, Words, deferred

NEAR_VCG = Mechanism(
    name="near-vcg",
    ranges=(),
    payment_rules=("expected",),
    menus=("adaptive", "relaxed"),
    tolerance=1e-6,
    refuses=frozenset({"oracle"}),
    problem=deferred("near_vcg.problem:NearVcgProblem"),
    check_outcome=deferred("near_vcg.checks:check_near_vcg"),
    redraw=None,
    compared={"near-vcg": None},
    words=Words(
        incentive="each gain from lying is certified",
        promise="A lie can pay, but by no more than the amount proved for each bidder, if bidders "
        "do not collude.\n"
        "That amount and the share of the best value are proved after the sale, not before it.",
        method="There was no draw: a search found the winners, and the result was then proved "
        "against the best possible.",
        price="This is what your items would have been worth to {others}, if items could be "
        "shared. Your own bid has no part in that price.",
    ),
)
