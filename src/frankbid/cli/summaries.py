"""An outcome, a comparison and an audit, as tables that a seller can read."""

from collections import Counter
from collections.abc import Sequence

from frankbid.analysis.audit import Audit, BidderAudit
from frankbid.analysis.compare import Comparison, share_text
from frankbid.auction import Auction
from frankbid.cli.output import console, table, tell
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.outcome import Outcome, surplus_copies
from frankbid.pages.figures import (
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
from frankbid.support.money import Money
from frankbid.support.text import counted, listed, printable

_ALL_ROWS = 30
_TOP_ROWS = 15
_NAMES = 8
_KINDS = {
    "additive": "a value for each item",
    "coverage": "a value for each thing covered",
    "reach": "a value for the people reached",
    "top": "the best few items",
    "laminar": "the best items within limits",
    "transversal": "the best items that fill slots",
    "table": "a value for each bundle",
    "xor": "one bundle out of several",
}


def print_outcome(auction: Auction, outcome: Outcome, whole: bool = False) -> None:
    """Unless it must be `whole`, a long table and a long list of items are cut short."""
    out, said = console(), MECHANISMS[outcome.mechanism].words
    money = fitted(money_of(auction), max(outcome.welfare, outcome.expected_welfare))
    if auction.rehearsal:
        out.print("This is a rehearsal: nothing is sold, and nothing is owed.")
    out.print(f"{describe(auction)}, sold by {sold_by(outcome)}")
    rows = list(outcome.bidders.items())
    if len(rows) > _ALL_ROWS and not whole:
        rows = sorted(rows, key=lambda row: -row[1].payment)[:_TOP_ROWS]
    bounds = bounds_differ(outcome, money)
    due, budgets = amounts_due(auction, outcome, money), budget_figures(auction, money)
    figures = ["Value", "Pays", *(["Budget"] if budgets else [])]
    figures += ["Most gain\nfrom a lie"] if bounds else []
    won = "Delivered" if surplus_copies(outcome) else "Won"
    shown = table(["Bidder", won], list(map(money.heading, figures)))
    for name, row in rows:
        amounts = [money.figure(row.value), money.figure(due[name])]
        if budgets:
            amounts.append(budgets.get(name, "none"))
        if bounds:
            amounts.append(money.figure(money.ceiling(row.regret_bound)))
        shown.add_row(printable(name), _listed(row.delivered, whole), *amounts)
    out.print(shown)
    if len(rows) < len(outcome.bidders):
        winners = sum(bool(row.items) for row in outcome.bidders.values())
        out.print(
            f"These are the {len(rows)} largest payments; {counted(winners, 'bidder')} won "
            "something. --out or --json gives them all.\n"
        )
    for label, text in _facts(auction, outcome, money):
        tell(f"{label + ':':<11}{text}")
    tell("", on_value(auction, outcome, money), said.promise)


def describe(auction: Auction) -> str:
    return f"{counted(len(auction.bidders), 'bidder')}, {counted(len(auction.items), 'item')}"


def describe_kinds(auction: Auction) -> str:
    """How many bidders use each kind of bid."""
    kinds = Counter(kind for bid in auction.bids.values() for kind in {t.kind for t in bid.terms})
    uses = (
        f"{_KINDS.get(kind, 'the best items under a rule')} ({kind}, {counted(count, 'bidder')})"
        for kind, count in sorted(kinds.items())
    )
    return f"Kinds of bid: {'; '.join(uses)}." if kinds else "Nobody has bid anything."


def _facts(auction: Auction, outcome: Outcome, money: Money) -> list[tuple[str, str]]:
    draws, kept = MECHANISMS[outcome.mechanism].draws, surplus_copies(outcome)
    surplus = f"{_copies(kept)} (won, but of no value to the winner, so you keep these)"
    withdrawn = sorted(auction.market.withdrawn)
    due, budgets = amounts_due(auction, outcome, money), on_budgets(auction, outcome, money)
    revenue = money.text(money.total(due.values()))
    notes = "; ".join(revenue_notes(outcome, due, money))
    average = f" ({money.text(outcome.expected_welfare)} on an average draw)" if draws else ""
    return [
        ("Unsold", _copies(outcome.unsold(auction))),
        *([("Surplus", surplus)] if kept else []),
        *([("Withdrawn", _listed(withdrawn))] if withdrawn else []),
        ("Revenue", f"{revenue} ({notes})" if notes else revenue),
        *([("Budgets", budgets)] if budgets else []),
        ("Value", f"{money.text(outcome.welfare)} to the winners, by their own bids{average}"),
        ("Lying", on_lying(outcome, money)),
        ("Seed", printable(outcome.seed) + ("" if draws else " (unused, since there is no draw)")),
    ]


def _copies(counts: dict[str, int]) -> str:
    return _listed([item if n == 1 else f"{item} ({n:,} copies)" for item, n in counts.items()])


def _listed(names: list[str], whole: bool = False) -> str:
    return listed(names, len(names) if whole else _NAMES, printable) or "nothing"


def print_comparison(auction: Auction, result: Comparison) -> None:
    money = fitted(money_of(auction), result.upper_bound)
    names = _as_typed(result.menu)
    figures = ["Value", "Share", "Revenue", "Unsold", "Time", "A lie\ngains"]
    shown = table(["Mechanism"], figures)
    for row in result.rows:
        name, time = names.get(row.mechanism, row.mechanism), f"{row.seconds:.2f} s"
        if row.welfare is None:
            shown.add_row(f"{name}: {row.status}", "", "", "", "", time, "")
            continue
        shown.add_row(
            name,
            money.figure(row.welfare),
            share_text(row),
            "" if row.revenue is None else money.figure(row.revenue),
            f"{row.unsold:,.1f}",
            time,
            _limit(row.regret_bound, money),
        )
    even = ", even if nobody had a budget" if auction.spending_limits else ""
    notes = (printable(row.note) for row in result.rows if row.note)
    console().print(shown)
    tell(
        "Value is what the items are worth to their winners, by their own bids. Share compares it "
        f"with {money.at_most(result.upper_bound)}, which no choice of winners can beat{even}.",
        "The last column is the most that any bidder could gain by lying.",
        f"Where there is a draw, figures are averages.{_unit(money)}",
        "The last three rows are only for comparison, and `run` does not offer them.",
        *dict.fromkeys(f"No result: {note}" for note in notes),
        "",
        result.warning,
        result.recommendation,
    )


def _as_typed(menu: str | None) -> dict[str, str]:
    """By the label of a comparison's row, what follows --mechanism to choose it."""
    return {
        label: record.name
        + (f" --range {chosen}" if chosen in record.ranges[1:] else "")
        + (f" --menu {menu}" if record.unusual_menu(menu) else "")
        for record in MECHANISMS.values()
        for label, chosen in record.compared.items()
    }


def print_audit(auction: Auction, result: Audit, ranked: Sequence[tuple[str, BidderAudit]]) -> None:
    """`ranked` begins with the worst offender."""
    largest = max((max(abs(row.utility), row.gain) for _, row in ranked), default=0.0)
    money = fitted(money_of(auction), largest)
    figures = ["Honest\nprofit", "Best lie\nadds", "Proved\nlimit", "Lies\ntried"]
    shown = table(["Bidder"], figures, ["Best lie"])
    for name, row in ranked[:_ALL_ROWS]:
        amounts = money.figure(row.utility), money.figure(row.gain), _limit(row.bound, money)
        shown.add_row(printable(name), *amounts, str(row.tried), row.lie or "")
    verdict = "Passed: no lie that was tried gains more than the proved limit."
    if not result.passed:
        liar, best = ranked[0]
        gain = money.text(best.gain)
        if not money.billed(best.gain):
            gain = f"under {money.text(money.smallest)}"
        verdict = f"Failed: {printable(liar)} gains {gain} by lying."
    elif all(row.bound is None for _, row in ranked):
        verdict = "Passed: no lie that was tried gains anything, though another might."
    console().print(shown)
    tell(
        "A bidder's profit is the value of what it wins less what it pays, on average over any "
        f"draw.{_unit(money)}",
        "A lie counts only if its bill is within the true budget."
        if auction.spending_limits
        else None,
        verdict,
    )


def _limit(bound: float | None, money: Money) -> str:
    return "no limit" if bound is None else money.figure(money.ceiling(bound))


def _unit(money: Money) -> str:
    return f" Money is in {money.unit}." if money.unit else ""
