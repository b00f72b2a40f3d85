"""Exact VCG: the best allocation and Clarke pivot payments, or no sale if they are unproven."""

from frankbid.mechanisms.record import DEFAULT_TOLERANCE, LIMITED, Mechanism, Words, deferred

VCG = Mechanism(
    name="vcg",
    ranges=(),
    payment_rules=("expected",),
    tolerance=DEFAULT_TOLERANCE,
    refuses=frozenset({"oracle", LIMITED}),
    problem=deferred("vcg.problem:VcgProblem"),
    check_outcome=deferred("vcg.checks:check_vcg"),
    redraw=None,
    compared={"vcg": None},
    words=Words(
        incentive="truthful",
        promise="Honest bids are best for bidders who do not collude.",
        method="There was no draw: the items went where they are worth the most in all.",
        price="This is what your taking part cost {others}: the most value that they could have "
        "had without your bid, less what they have now.",
    ),
    optimal=True,
)
