"""The report of a sale: a page for the seller, and a private statement for each bidder."""

import os
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from frankbid.auction import Auction, offered
from frankbid.formats.html import environment, file_name
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.registry import MECHANISMS, menu_of, settings_of
from frankbid.messages import PLAIN
from frankbid.outcome import Outcome, surplus_copies, with_surplus
from frankbid.pages import charts, files
from frankbid.pages.figures import (
    amount_due,
    amounts_due,
    bounds_differ,
    budget_figures,
    fitted,
    money_of,
    on_budgets,
    on_lying,
    on_value,
    revenue_notes,
    sold_by,
)
from frankbid.pages.maps import Atlas
from frankbid.sale.folder import refuse_reserved
from frankbid.support.atomic import make_folder, transaction
from frankbid.support.control import Control, Progress
from frankbid.support.money import Money

_GENERATOR = "frankbid"
_LISTED_ITEMS = 20_000


class _ItemRow(NamedTuple):
    name: str
    supply: int
    reserve: float
    sold_share: float
    unsold: int
    chances: list[tuple[str, float]]
    """By bidder, the likeliest first."""


def report(
    auction: Auction,
    outcome: Outcome,
    folder: str | os.PathLike[str],
    *,
    currency: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Path]:
    """Write `index.html` for the seller, and return the path of each bidder's statement.

    The outcome must pass those of `verify`'s checks that need no solve. `currency` is for an
    auction that names none.
    """
    refuse_reserved(Path(folder), is_folder=True)
    remarks = files.require_match(auction, outcome)
    auction = offered(auction)
    money, atlas = money_of(auction, currency), Atlas(auction.items, auction.coordinates)
    outcome = with_surplus(outcome, auction)
    control, folder = Control(progress=progress), Path(folder)
    seller = folder / "index.html"
    paths = {name: folder / "bidders" / file_name(name) for name in auction.bidders}
    pages = environment()
    pages.globals["rehearsal"] = auction.rehearsal or outcome.rehearsal
    pages.globals["seal"] = auction.announcement and auction.announcement.seal_hash
    control.report("Redrawing", 0, 1)
    page = pages.get_template("seller.html").render(
        _for_seller(auction, outcome, money),
        files={name: path.name for name, path in paths.items()},
        map=atlas.for_seller(outcome),
        remarks=list(map(PLAIN.word, remarks)),
    )
    make_folder(folder, private=True)
    with transaction(folder) as step:
        files.refuse_other_files(_GENERATOR, [seller, *paths.values()], "a frankbid report")
        for done, (name, path) in enumerate(paths.items()):
            control.report("Writing statements", done, len(paths))
            own = outcome.bidders[name].delivered
            statement = pages.get_template("bidder.html").render(
                _for_bidder(auction, outcome, name, money),
                map=atlas.for_bidder(own),
                unplaced=atlas.unplaced(own),
            )
            step.write(path, statement.encode(), private=True)
        step.write(seller, page.encode(), private=True)
        old = [seller] if seller.exists() else []
        step.commit(old + files.pages_in(_GENERATOR, folder / "bidders"))
    return paths


def _for_seller(auction: Auction, outcome: Outcome, money: Money) -> dict[str, Any]:
    market, unsold, kept = auction.market, outcome.unsold(auction), surplus_copies(outcome)
    holders: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for bidder, row in outcome.lottery.items():
        for item, chance in row.items():
            if chance:
                holders[item].append((bidder, chance))
    items = [
        _ItemRow(
            name,
            supply,
            reserve,
            sum(chance for _, chance in holders[name]) / supply,
            unsold.get(name, 0),
            sorted(holders[name], key=lambda holder: -holder[1]),
        )
        for name, supply, reserve in zip(
            market.items, market.supply.tolist(), market.reserve.floats.tolist(), strict=True
        )
    ]
    rows = outcome.bidders.values()
    mechanism, spreads = MECHANISMS[outcome.mechanism], []
    money = fitted(money, max(outcome.welfare, outcome.expected_welfare))
    due = amounts_due(auction, outcome, money)
    if mechanism.redraw is not None:
        problem = problem_of(auction, settings_of(outcome.mechanism, outcome.range))
        redraws = mechanism.redraw(problem, outcome)
        for name, samples, drawn in (
            ("Revenue", redraws.revenue, outcome.revenue),
            ("Value to the winners", redraws.welfare, outcome.welfare),
        ):
            low, high = np.quantile(samples, [0.05, 0.95])
            chart = charts.spread(name, samples, drawn, money)
            spreads.append((name, low, high, len(samples), chart))
    return {
        "outcome": outcome,
        "bidders": sorted(outcome.bidders.items(), key=lambda entry: -entry[1].payment),
        "mechanism": mechanism,
        "sold_by": sold_by(outcome),
        "money": money,
        "due": due,
        "revenue": money.total(due.values()),
        "revenue_notes": revenue_notes(outcome, due, money),
        "budgets": budget_figures(auction, money),
        "on_budgets": on_budgets(auction, outcome, money),
        "stopped": set(outcome.binding_limits or ()),
        "on_value": on_value(auction, outcome, money),
        "on_lying": on_lying(outcome, money),
        "bounds_differ": bounds_differ(outcome, money),
        "technical": _technical(outcome),
        "item_count": len(items),
        "items": items[:_LISTED_ITEMS],
        "unsold": [item for item in items if item.unsold][:_LISTED_ITEMS],
        "copies": int(market.supply.sum()),
        "surplus": list(kept.items())[:_LISTED_ITEMS],
        "copies_surplus": sum(kept.values()),
        "copies_unsold": sum(unsold.values()),
        "payment_chart": charts.value_against_payment(
            [r.value for r in rows], [r.payment for r in rows], money
        ),
        "item_chart": mechanism.draws and charts.sold_shares([item.sold_share for item in items]),
        "spreads": spreads,
    }


def _technical(outcome: Outcome) -> list[tuple[str, str]]:
    fields = (
        "mechanism", "range", "payments", "menu", "tolerance", "guarantee", "welfare",
        "expected_welfare", "revenue", "expected_revenue", "gap", "regret_bound", "seed", "digest",
        "version",
    )  # fmt: skip
    figures = {field.replace("_", " ").capitalize(): getattr(outcome, field) for field in fields}
    figures["Menu"] = menu_of(outcome)
    figures["Round of drand's quicknet"] = outcome.beacon and outcome.beacon.round
    return [(title, str(figure)) for title, figure in figures.items() if figure is not None]


def _for_bidder(auction: Auction, outcome: Outcome, name: str, money: Money) -> dict[str, Any]:
    """Only this bidder's own figures, and what was announced, are handed to the template.

    The digest is not among them: in a small sale, it would let a bidder test guesses at other bids.
    Nor is whether a rival has a spending limit, but only whether one could have.
    """
    row, chances = outcome.bidders[name], outcome.lottery.get(name, {})
    won = set(row.items)
    results = dict.fromkeys(won, "won") | dict.fromkeys(row.surplus, "surplus")
    named = {
        item for term in auction.bids[name].terms if term.kind != "reach" for item in term.items
    }
    listed = sorted({*named, *won, *chances}, key=lambda j: (j not in won, -chances.get(j, 0), j))
    money = fitted(money, max(row.value, row.expected_value))
    limit = auction.bids[name].spending_limit
    return {
        "name": name,
        "row": row,
        "due": money.billed(amount_due(row.payment, limit, money)),
        "budget": None if limit is None else money.exact_for(limit).text(limit),
        "stopped": name in (outcome.binding_limits or ()),
        "budgets_allowed": auction.announcement is None or auction.announcement.spending_limits,
        "chances": [(item, chances.get(item, 0.0), results.get(item)) for item in listed],
        "mechanism": MECHANISMS[outcome.mechanism],
        "payments": outcome.payments,
        "menu": menu_of(outcome),
        "reserves": auction.market.has_reserve,
        "bound": _coarse(row.regret_bound),
        "seed": outcome.seed,
        "beacon": outcome.beacon,
        "money": money,
    }


def _coarse(bound: float) -> float:
    """Up to a power of ten. A bound follows from the others' welfare, as its digits would show."""
    if bound <= 0:
        return 0.0
    written = Decimal(repr(max(bound, 0.01)))
    power = Decimal(1).scaleb(written.adjusted())
    return float(power if power == written else 10 * power)
