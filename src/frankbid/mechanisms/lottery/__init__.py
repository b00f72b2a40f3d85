"""`lottery`: the convex-rounding mechanism, truthful in expectation up to a certified tolerance.

It is that of Dughmi, Roughgarden and Yan, "From convex optimization to randomized mechanisms"
(2011): maximise expected welfare over a fixed range of lotteries, and charge VCG payments.
`problem` solves, prices and draws, `error_bounds` judges the payments, and `checks` verifies.
"""

from frankbid.mechanisms.record import (
    CAPPED,
    DEFAULT_TOLERANCE,
    LIMITED,
    Mechanism,
    Words,
    deferred,
)

LOTTERY = Mechanism(
    name="lottery",
    ranges=("tight", "paper"),
    payment_rules=("proportional", "expected", "sampled"),
    tolerance=DEFAULT_TOLERANCE,
    refuses=frozenset({"xor", CAPPED, LIMITED}),
    problem=deferred("lottery.problem:LotteryProblem"),
    check_outcome=deferred("lottery.checks:check_lottery"),
    redraw=deferred("lottery.problem:redraw"),
    compared={"lottery, tight range": "tight", "lottery, paper range": "paper"},
    words=Words(
        incentive="truthful in expectation",
        promise="Honest bids are best for bidders who do not collude, and who care only for their "
        "average result (are risk-neutral).\n"
        "Some items go unsold by design. Giving them away, or drawing again, would reward lying.",
        method="The bids set each bidder's chances, and a draw picked the winners.",
    ),
)
