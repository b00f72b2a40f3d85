"""Verify a `vcg` outcome by solving the whole auction again."""

import math
from dataclasses import replace

import numpy as np

from frankbid.mechanisms.shared.findings import Findings
from frankbid.mechanisms.shared.pricing import Optimum, Shares
from frankbid.mechanisms.shared.settings import Settings
from frankbid.mechanisms.shared.settle import charge_all
from frankbid.mechanisms.vcg.problem import VcgProblem
from frankbid.support.control import Control
from frankbid.support.display import show


def check_vcg(
    found: Findings, problem: VcgProblem, settings: Settings, control: Control | None
) -> None:
    """Another machine may break a tie otherwise, so the published allocation itself is priced."""
    auction, outcome = found.auction, found.outcome
    market, rows = auction.market, [outcome.bidders[name] for name in auction.bidders]
    found.agree("guarantee", "the guarantee", outcome.guarantee, None if market.has_reserve else 1)
    won = {name: dict.fromkeys(row.items, 1.0) for name, row in outcome.bidders.items()}
    found.agree_tables("chances", "chance", outcome.lottery, won)
    found.require("chances", outcome.intensities is None, "vcg has no intensities")
    for name, row in outcome.bidders.items():
        found.agree("values", f"the expected value of {show(name)}", row.expected_value, row.value)
        found.agree("payments", f"the payment of {show(name)}", row.payment, row.expected_payment)
    if control is None:
        return
    bundles = [row.items for row in rows]
    values = np.array([bid.value(b) for bid, b in zip(auction.bids.values(), bundles, strict=True)])
    cost = math.fsum(market.reserve.floats[market.positions([j for b in bundles for j in b])])
    best = problem.maximise(control)
    short = math.fsum([*(best.shares.values - values), cost + best.shares.seller])
    blur = best.slack / settings.tolerance * max(found.tolerance, settings.tolerance)
    found.require(
        "gap", 0 <= outcome.gap <= blur, f"the gap of {outcome.gap:.3g} is past the tolerance"
    )
    if not found.require(
        "gap",
        short <= min(outcome.gap, blur) + best.gap,
        f"another allocation has {short:.6g} more welfare",
    ):
        return
    allocation = replace(best.point, bundles=bundles, values=values, reserve_cost=cost)
    chosen = Optimum(allocation, Shares(values, -cost), best.gap + max(short, 0), best.slack)
    for name, row, charge in zip(
        auction.bidders, rows, charge_all(problem, chosen, settings, control), strict=True
    ):
        slack = 2 * (charge.regret_bound - chosen.gap) * bool(row.items)
        found.agree(
            "payments",
            f"the expected payment of {show(name)}",
            row.expected_payment,
            charge.payment,
            slack,
        )
        found.require(
            "regret bounds",
            outcome.gap
            <= row.regret_bound
            <= 2 * max(blur, outcome.tolerance * blur / found.tolerance),
            f"the bound of {show(name)} does not follow from the gap and the tolerance",
        )
