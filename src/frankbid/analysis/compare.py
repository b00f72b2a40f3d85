"""Run every mechanism on sample bids, so that a seller can choose before the real ones arrive."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from frankbid.analysis.baselines import BASELINES, continuous_greedy
from frankbid.auction import Auction, offered, stated_money, without_limits
from frankbid.errors import InputError, UncertifiedError
from frankbid.market import Item
from frankbid.mechanisms.dispatch import problem_of, require_auction, within
from frankbid.mechanisms.record import Settings
from frankbid.mechanisms.registry import MECHANISMS, menu_of, settings_of
from frankbid.mechanisms.solution import Solution, WeakGuaranteeWarning
from frankbid.messages import TECHNICAL, Message, Style, argument, joined, message_of
from frankbid.solvers.integer.model import UnprovenError
from frankbid.solvers.integer.search import best_allocation
from frankbid.support.control import Control, Progress
from frankbid.support.money import Money
from frankbid.support.text import percent_down, show
from frankbid.valuations import Valuation

DEFAULT_SECONDS = 60.0
_WARNING = (
    "Compare on sample bids, and announce the mechanism before the real ones arrive: choosing "
    "after you have seen the real bids voids truthfulness."
)
_LARGE_REGRET = 0.1  # A mechanism is advised last if Σ regret bounds > this × its welfare.
_NEGLIGIBLE_SHARE = 1e-7  # Regret or lost welfare ≤ this × the welfare is shown as none.
_NOT_TRUTHFUL = "none: a lie can pay"


class ComparisonRow(msgspec.Struct, frozen=True):
    """Welfare, revenue and unsold copies are expectations. What was not reached is None."""

    mechanism: str
    status: Literal["ok", "timed out", "not certified", "does not apply"]
    seconds: float
    welfare: float | None = None
    share: float | None = None
    revenue: float | None = None
    unsold: float | None = None
    incentive: str | None = None
    regret_bound: float | None = None
    note: str | None = None


class Comparison(msgspec.Struct, frozen=True):
    rows: list[ComparisonRow]
    upper_bound: float
    """No allocation gives more welfare, even with no spending limits. Each `share` is of this."""
    recommendation: str
    warning: str
    menu: str | None = None
    """That of the near-vcg row."""


class _Measured(NamedTuple):
    welfare: float
    sold: float
    revenue: float | None = None
    incentive: str = _NOT_TRUTHFUL
    regret_bound: float | None = None


def compare(
    auction: Auction,
    *,
    time_limit: float = DEFAULT_SECONDS,
    tolerance: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    menu: str | None = None,
) -> Comparison:
    """Welfare, revenue and incentives under each mechanism. Each gets `time_limit` seconds.

    `menu` is for near-vcg's row. It is by default that of the announced rules, if they have one.
    """
    return worded(run_comparison(auction, time_limit, tolerance, jobs, progress, menu), TECHNICAL)


def worded(comparison: Comparison, style: Style) -> Comparison:
    """With its notes and its recommendation as ordinary strings."""
    rows = [replace(row, note=row.note and style.word(row.note)) for row in comparison.rows]
    return replace(comparison, rows=rows, recommendation=style.word(comparison.recommendation))


def run_comparison(
    auction: Auction,
    time_limit: float,
    tolerance: float | None,
    jobs: int | None,
    progress: Progress | None,
    menu: str | None = None,
) -> Comparison:
    """`compare`, with each note still a message that can be worded for its reader."""
    require_auction(auction)
    money, auction = stated_money(auction), offered(auction)
    settings = partial(settings_of, tolerance=tolerance, time_limit=time_limit, jobs=jobs)
    settings()
    if menu is None and auction.announcement is not None:
        menu = menu_of(auction.announcement)
    trials = _Trials(auction, Control(time_limit))
    choices = {
        label: settings(record.name, range_name, menu=menu if record.menus else None)
        for record in MECHANISMS.values()
        for label, range_name in record.compared.items()
    }
    runs: dict[str, Callable[[Control], _Measured]] = {
        **{label: partial(trials.mechanism, chosen) for label, chosen in choices.items()},
        "second price, item by item": partial(trials.baseline, "second-price"),
        "greedy": partial(trials.baseline, "greedy"),
        "continuous greedy": trials.continuous,
    }
    rows = [
        _row(auction, name, run, Control(time_limit, _labelled(progress, name)))
        for name, run in runs.items()
    ]
    if auction.market.has_reserve or auction.spending_limits:
        trials.bound_unconstrained(choices.values(), Control(time_limit))
    bound = max([trials.bound, *(row.welfare or 0.0 for row in rows)])
    rows = [
        row if row.welfare is None else replace(row, share=row.welfare / bound if bound else 1.0)
        for row in rows
    ]
    candidates = list(zip(choices.values(), rows, strict=False))
    advice = _recommendation(
        time_limit, candidates, trials.regrets, money, bool(auction.spending_limits)
    )
    menu = next(chosen.menu for chosen in choices.values() if chosen.menu)
    return Comparison(rows, bound, advice, _WARNING, menu)


class _Trials:
    """Runs the rows, and keeps the best upper bound that any of them proves."""

    def __init__(self, auction: Auction, control: Control) -> None:
        self._auction = auction
        self.bound = math.fsum(_value_bound(bid, auction, control) for bid in auction.bids.values())
        self.regrets: dict[Settings, float] = {}
        """The sum of the bidders' regret bounds."""

    def mechanism(self, settings: Settings, control: Control) -> _Measured:
        problem = problem_of(self._auction, settings)
        try:
            with warnings.catch_warnings():
                # The row already shows what this warning would say.
                warnings.simplefilter("ignore", WeakGuaranteeWarning)
                solution = problem.solve(control)
            self.regrets[settings] = math.fsum(solution.regret_bounds.values())
            return _measured(solution, MECHANISMS[settings.mechanism].words.incentive)
        finally:
            self._tighten(problem.welfare_bound)

    def baseline(self, name: str, control: Control) -> _Measured:
        ran = BASELINES[name](self._auction, control)
        revenue = math.fsum(ran.payment(i, control) for i in range(len(ran.sale.bundles)))
        return _Measured(
            math.fsum(ran.sale.shares.values), sum(map(len, ran.sale.bundles)), revenue
        )

    def continuous(self, control: Control) -> _Measured:
        welfare, sold, bound = continuous_greedy(self._auction, control)
        self._tighten(bound)
        return _Measured(welfare, sold, incentive="none: it sets no payments")

    def bound_unconstrained(self, choices: Iterable[Settings], control: Control) -> None:
        """Bound the best welfare with no reserves and no spending limits."""
        market = self._auction.market
        items = map(Item, market.items, market.supply.tolist())
        free = Auction(items, without_limits(self._auction).bids, market.audience)
        for settings in choices:
            with suppress(InputError, UncertifiedError), control.as_current():
                problem = problem_of(free, settings)
                problem.lower_welfare_bound(control)
                self._tighten(problem.welfare_bound)
        with suppress(InputError, UncertifiedError):
            try:
                self._tighten(within(control, free, lambda: best_allocation(free, control)).bound)
            except UnprovenError as error:
                self._tighten(error.bound)

    def _tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)


def _value_bound(bid: Valuation, auction: Auction, control: Control) -> float:
    """The value of everything or, once time is up, all the money that the bid names."""
    with suppress(UncertifiedError), control.as_current():
        return bid.value(auction.items)
    return math.fsum(t.value(t.items) if t.black_box else t.values.floats.sum() for t in bid.terms)


def _measured(solution: Solution, incentive: str) -> _Measured:
    return _Measured(
        solution.expected_welfare,
        math.fsum(chance for row in solution.lottery.values() for chance in row.values()),
        math.fsum(solution.expected_payments.values()),
        incentive,
        max(solution.regret_bounds.values()),
    )


def _labelled(progress: Progress | None, name: str) -> Progress | None:
    return progress and (lambda stage, done, total: progress(f"{name}: {stage}", done, total))


def _row(
    auction: Auction, name: str, run: Callable[[Control], _Measured], control: Control
) -> ComparisonRow:
    control.report("Starting", 0, 1)
    try:
        found = within(control, auction, lambda: run(control))
    except InputError as error:
        return ComparisonRow(name, "does not apply", control.elapsed(), note=message_of(error))
    except UncertifiedError as error:
        if isinstance(error, UnprovenError) or (control.remaining() or 0) < 0:
            slow = control.slowest_bidder()
            note = slow and f"the bid of bidder {show(slow)} took most of the time."
            return ComparisonRow(name, "timed out", control.elapsed(), note=note)
        return ComparisonRow(name, "not certified", control.elapsed(), note=message_of(error))
    return ComparisonRow(
        name,
        "ok",
        control.elapsed(),
        welfare=found.welfare,
        revenue=found.revenue,
        unsold=max(float(auction.market.supply.sum() - found.sold), 0.0),
        incentive=found.incentive,
        regret_bound=found.regret_bound,
    )


def preference(settings: Settings, welfare: float, regrets: float) -> tuple[bool, bool, float]:
    """The advice is the least of these. `regrets` is the sum of the bidders' regret bounds.

    A mechanism that keeps all of the welfare comes first, and then the nearest. One that leaves
    much to gain by lying comes last, since its welfare assumes true bids.
    """
    return not MECHANISMS[settings.mechanism].optimal, regrets > _LARGE_REGRET * welfare, -welfare


def _recommendation(
    time_limit: float,
    candidates: list[tuple[Settings, ComparisonRow]],
    regrets: Mapping[Settings, float],
    money: Money,
    limited: bool,
) -> Message:
    optimal = [row for chosen, row in candidates if MECHANISMS[chosen.mechanism].optimal]
    ranked = sorted(
        (candidate for candidate in candidates if candidate[1].status == "ok"),
        key=lambda c: preference(c[0], c[1].welfare or 0.0, regrets.get(c[0], 0.0)),
    )
    if limited and not any(MECHANISMS[s.mechanism].takes_limits(s.menu) for s, _ in candidates):
        return Message("advice.limits_need_menu")
    if not ranked:
        return Message("advice.none")
    (chosen, row), *others = ranked
    use, share = Message("advice.use", settings=_as_arguments(chosen)), share_text(row)
    if row in optimal:
        against = "".join(f", against {share_text(r)} for {s.mechanism}" for s, r in others[:1])
        return use + Message("advice.optimal", seconds=row.seconds, share=share) + f"{against}."
    nearest = Message("advice.nearest", seconds=row.seconds, share=share)
    if limited:
        return use + nearest + Message("advice.limits", lying=_lying(row, money))
    late = f"did not finish in {time_limit:g} s"
    missing = "".join(
        f", while {other.mechanism} {late if other.status == 'timed out' else 'gave no result'}"
        for other in optimal
    )
    rivals = [(s, r) for s, r in others if s.mechanism != chosen.mechanism]
    against = "".join(
        f" By comparison, {s.mechanism} kept {share_text(r)}{_lying(r, money)}."
        for s, r in rivals[:1]
    )
    return use + nearest + f"{_lying(row, money)}{missing}.{against}"


def _as_arguments(chosen: Settings) -> Message:
    menu = MECHANISMS[chosen.mechanism].unusual_menu(chosen.menu)
    named = {"mechanism": chosen.mechanism, "range": chosen.range, "menu": menu}
    return joined(" ", (argument(f"{name}={value}") for name, value in named.items() if value))


def share_text(row: ComparisonRow) -> str:
    """Rounded down, but for the allowance for rounding that is in every bound."""
    return percent_down(min((row.share or 0.0) + _NEGLIGIBLE_SHARE, 1.0))


def _lying(row: ComparisonRow, money: Money) -> str:
    bound = row.regret_bound or 0.0
    visible = bound > _NEGLIGIBLE_SHARE * (row.welfare or 0.0)
    return f", with up to {money.at_most(bound)} to gain by a lie" if visible else ""
