"""Check an outcome against its auction, trusting no number in it.

The checks here hold for every mechanism. The mechanism's own follow them, and an announced sale is
also held to its rules, its sealed results and its beacon.
"""

from frankbid.auction import Auction, as_written, offered
from frankbid.errors import InputError
from frankbid.mechanisms.dispatch import (
    beacon_fault,
    check_agrees,
    problem_of,
    require_auction,
    setting_in,
    within,
)
from frankbid.mechanisms.findings import Findings, Verification, figure_of
from frankbid.mechanisms.record import ADAPTIVE, LEAST_DISCOUNT, MOST_THRESHOLD
from frankbid.mechanisms.registry import MECHANISMS, menu_of, settings_of
from frankbid.mechanisms.solution import Sealed, Stored
from frankbid.messages import Message, message_of
from frankbid.outcome import Outcome, has_surplus, marks_surplus, with_surplus
from frankbid.rounding.beacon import seed_of
from frankbid.support.control import Control, Progress
from frankbid.support.text import show, show_bundle

LOOSEST_TOLERANCE = 1e-4


def verify(
    auction: Auction,
    outcome: Outcome,
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Recompute the lottery's gap, the draw, the values and every payment.

    The outcome is held to its own tolerance or to `tolerance`, whichever is tighter. That is by
    default 1e-4, or the announced one. An announced sale's outcome is also held to its rules, its
    seal and its beacon.
    """
    return findings_of(auction, outcome, tolerance, time_limit, jobs, progress).result()


def findings_of(
    auction: Auction,
    outcome: Outcome,
    tolerance: float | None,
    time_limit: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Findings:
    """`verify`, with each finding still a message that can be worded for its reader."""
    require_auction(auction)
    check_agrees(auction, tolerance=tolerance)
    if tolerance is None:
        tolerance = auction.announcement.tolerance if auction.announcement else LOOSEST_TOLERANCE
    asked = settings_of(tolerance=tolerance, time_limit=time_limit, jobs=jobs)
    control = Control(asked.time_limit, progress)
    return within(
        control, auction, lambda: examine(auction, outcome, asked.tolerance, asked.jobs, control)
    )


def examine(
    auction: Auction, outcome: Outcome, loosest: float, jobs: int, control: Control | None
) -> Findings:
    """With no `control`, only the checks that need no solve are made."""
    require_auction(auction)
    if not isinstance(outcome, Outcome):
        raise InputError(f"expected an Outcome, not {show(outcome)}. Read one with `load_outcome`.")
    auction = offered(auction)
    found = Findings(auction, outcome, min(outcome.tolerance, loosest))
    found.require(
        "digest",
        outcome.digest == auction.digest,
        Message("failure.other_auction"),
    )
    try:
        stated = settings_of(outcome.mechanism, outcome.range, outcome.payments, outcome.tolerance)
        found.require("settings", stated.range == outcome.range, Message("failure.no_range"))
        settings = settings_of(
            stated.mechanism, stated.range, stated.payments, jobs=jobs, menu=menu_of(outcome)
        )
        problem = problem_of(auction, settings)
    except InputError as error:
        found.require("settings", False, Message("failure.refused", reason=message_of(error)))
        return found
    record = MECHANISMS[outcome.mechanism]
    _check_announced(found)
    _check_names(found)
    _check_discounts(found)
    _check_limits(found)
    if not found.failures:
        _check_bundles(found)
        _check_surplus(found)
        record.check_outcome(found, problem, settings, control)
    if outcome.tolerance > record.tolerance and record.uses_tolerance and not auction.announcement:
        found.remarks.append(
            Message(
                "remark.loose_tolerance",
                stated=outcome.tolerance,
                default=record.tolerance,
                held=found.tolerance,
                error=found.tolerance * abs(outcome.expected_welfare),
            )
        )
    return found


def _check_names(found: Findings) -> None:
    auction, outcome = found.auction, found.outcome
    for name in sorted(outcome.bidders.keys() ^ set(auction.bidders)):
        found.require("names", False, Message("failure.lone_bidder", bidder=show(name)))
    reruns = outcome.intensities_without or {}
    found.require(
        "settings",
        outcome.payments == "sampled" or not reruns,
        Message("failure.needless_reruns"),
    )
    tables = [outcome.lottery, outcome.intensities or {}, outcome.discounts or {}, *reruns.values()]
    bidders = {name for table in tables for name in table}.union(reruns)
    items = {item for table in tables for row in table.values() for item in row}
    items.update(item for row in outcome.bidders.values() for item in row.items)
    withdrawn = as_written(auction).market.withdrawn
    for item in sorted(items & withdrawn):
        found.require("supply", False, Message("failure.withdrawn", item=show(item)))
    items -= withdrawn
    unknown = sorted(bidders.difference(auction.bidders) | items.difference(auction.items))
    found.require(
        "names",
        not unknown,
        Message("failure.unknown_names", names=", ".join(map(show, unknown[:9]))),
    )


def _check_discounts(found: Findings) -> None:
    """Only their form. Whether they are the right ones is for the mechanism's own checks."""
    discounts = found.outcome.discounts
    if discounts is None:
        return
    found.require("settings", found.outcome.menu == ADAPTIVE, Message("failure.needless_discounts"))
    for name, factors in discounts.items():
        for item, factor in factors.items():
            fault = Message(
                "failure.discount_out_of_bounds",
                bidder=show(name),
                item=show(item),
                factor=factor,
                least=LEAST_DISCOUNT,
            )
            found.require("payments", LEAST_DISCOUNT <= factor < 1, fault)


def _check_limits(found: Findings) -> None:
    """No payment may pass one. Of the pacing thresholds, only the form is checked here."""
    outcome, limits = found.outcome, found.auction.spending_limits
    for name, row in outcome.bidders.items():
        if name in limits:
            fault = Message("failure.over_limit", bidder=show(name), stated=row.payment)
            found.require("payments", row.payment <= float(limits[name]), fault)
    thresholds = outcome.pacing_thresholds or {}
    for name in sorted(thresholds.keys() - outcome.bidders.keys()):
        found.require("names", False, Message("failure.unknown_names", names=show(name)))
    for name in sorted(set(outcome.binding_limits or ()).union(*thresholds.values())):
        found.require("names", name in limits, Message("failure.no_limit", bidder=show(name)))
    for name, multiples in thresholds.items():
        for rival, multiple in multiples.items():
            fault = Message(
                "failure.threshold_out_of_bounds",
                bidder=show(name),
                rival=show(rival),
                multiple=multiple,
                most=MOST_THRESHOLD,
            )
            found.require("payments", 1 < multiple <= MOST_THRESHOLD, fault)


def _check_bundles(found: Findings) -> None:
    auction, outcome = found.auction, found.outcome
    left = dict(zip(auction.items, auction.market.supply.tolist(), strict=True))
    for name, row in outcome.bidders.items():
        found.require(
            "supply",
            len(set(row.items)) == len(row.items),
            Message("failure.won_twice", bidder=show(name)),
        )
        for item in row.items:
            left[item] -= 1
            if left[item] == -1:
                found.require("supply", False, Message("failure.oversold", item=show(item)))
        found.agree(
            "values",
            figure_of("value", name),
            row.value,
            auction.bids[name].value(row.items),
        )
        found.require(
            "payments",
            0 <= row.expected_payment <= row.expected_value,
            Message("failure.payment_out_of_bounds", bidder=show(name)),
        )
    total = sum(row.expected_value for row in outcome.bidders.values())
    found.agree("values", Message("figure.expected_welfare"), outcome.expected_welfare, total)


def _check_surplus(found: Findings) -> None:
    """An outcome with no `surplus` at all may be older than the field, and is still a true sale."""
    stated, true = found.outcome, with_surplus(found.outcome, found.auction)
    if has_surplus(true) and not has_surplus(stated):
        name, row = next((name, row) for name, row in true.bidders.items() if row.surplus)
        why = "" if marks_surplus(stated) else f", as none of version {stated.version} does"
        found.remarks.append(
            Message("remark.no_surplus", why=why, item=show(row.surplus[0]), bidder=show(name))
        )
        return
    for name, row in true.bidders.items():
        marked = sorted(stated.bidders[name].surplus)
        found.require(
            "surplus",
            marked == row.surplus,
            Message(
                "failure.surplus",
                bidder=show(name),
                stated=show_bundle(marked[:9]),
                found=show_bundle(row.surplus[:9]),
            ),
        )


def _check_announced(found: Findings) -> None:
    outcome, rules = found.outcome, found.auction.announcement
    if rules is None:
        if outcome.beacon is not None:
            _check_seed(found, outcome.beacon.round)
            found.remarks.append(Message("remark.announced"))
        return
    for name in ("mechanism", "range", "payments", "menu", "tolerance"):
        stated, announced = setting_in(outcome, name), setting_in(rules, name)
        first, second = (x if isinstance(x, float) else show(x) for x in (stated, announced))
        fault = Message("failure.setting", name=name, stated=first, announced=second)
        found.require("rules", stated == announced, fault)
    found.require(
        "rules",
        outcome.rehearsal == found.auction.rehearsal,
        Message("failure.rehearsal"),
    )
    if isinstance(rules, Sealed):
        _check_results(found, rules.results)
    elif rules.round is not None:
        found.require("seal", False, Message("failure.never_sealed"))
    else:
        found.remarks.append(Message("remark.not_sealed"))
    if rules.round is not None:
        _check_seed(found, rules.round)
    elif outcome.beacon is not None:
        found.require("beacon", False, Message("failure.needless_beacon"))


def _check_results(found: Findings, sealed: Stored) -> None:
    """To the last bit, since another optimum that is just as good would be the seller's choice."""
    outcome, rows = found.outcome, found.outcome.bidders.items()
    stated: dict[str, object] = {
        "version": outcome.version,
        "digest": outcome.digest,
        "guarantee": outcome.guarantee,
        "expected_values": {name: row.expected_value for name, row in rows},
        "expected_payments": {name: row.expected_payment for name, row in rows},
        "regret_bounds": {name: row.regret_bound for name, row in rows},
        "discounts": outcome.discounts,
        "pacing_thresholds": outcome.pacing_thresholds,
        "binding_limits": outcome.binding_limits,
    }
    if sealed.lottery is not None:
        fields = ("gap", "lottery", "intensities", "intensities_without")
        stated |= {name: getattr(outcome, name) for name in fields}
    elif not MECHANISMS[outcome.mechanism].unique:
        found.require("seal", False, Message("failure.no_sealed_chances"))
    for name, figures in stated.items():
        found.require(
            "seal",
            figures == getattr(sealed, name),
            Message("failure.unsealed", field=Message(f"field.{name}")),
        )


def _check_seed(found: Findings, round: int) -> None:
    beacon = found.outcome.beacon
    if beacon is None:
        found.require("beacon", False, Message("failure.no_beacon", round=round))
    elif (fault := beacon_fault(round, beacon)) is not None:
        found.require("beacon", False, fault)
    else:
        found.require(
            "beacon",
            found.outcome.seed == seed_of(beacon.signature),
            Message("failure.other_seed", round=round),
        )
