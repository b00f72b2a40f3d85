"""The paper's mechanism as written (Appendices B and D), truthful with no tolerance."""

from dataclasses import replace

from frankbid.mechanisms.lottery import LOTTERY
from frankbid.mechanisms.shared.record import Mechanism, deferred
from frankbid.mechanisms.shared.settings import DEFAULT_TOLERANCE

EXACT_LOTTERY = Mechanism(
    name="exact-lottery",
    ranges=("paper",),
    payment_rules=("sampled",),
    tolerance=DEFAULT_TOLERANCE,
    refuses=LOTTERY.refuses,
    problem=deferred("exact_lottery.problem:ExactProblem"),
    check_outcome=deferred("exact_lottery.checks:check_exact_lottery"),
    redraw=deferred("exact_lottery.redraws:redraw"),
    compared={},
    words=replace(
        LOTTERY.words,
        about_chances="These are the chances in the main draw. With a small chance, fixed in "
        "advance, the auction sets that draw aside and uses another rule.",
    ),
    uses_tolerance=False,
    unique=True,
)
