"""Exact VCG: the best allocation and Clarke's payments, for as long as they can be proven."""

from frankbid.mechanisms.shared.record import Mechanism, Words, deferred
from frankbid.mechanisms.shared.settings import DEFAULT_TOLERANCE

VCG = Mechanism(
    name="vcg",
    ranges=(),
    payment_rules=("expected",),
    tolerance=DEFAULT_TOLERANCE,
    refuses=frozenset({"oracle"}),
    problem=deferred("vcg.problem:VcgProblem"),
    check_outcome=deferred("vcg.checks:check_vcg"),
    redraw=None,
    compared={"vcg": None},
    words=Words(incentive="truthful", promise="Truthfulness holds for bidders who do not collude."),
    optimal=True,
)
