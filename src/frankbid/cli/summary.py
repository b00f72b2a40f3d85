"""An outcome as a table that a seller can read."""

from collections import Counter

from frankbid.auction import Auction
from frankbid.cli.terminal import console, table
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.outcome import Outcome, surplus_copies
from frankbid.support.display import counted, money, percent_down, printable

_ALL_ROWS = 30
_TOP_ROWS = 15
_NAMES = 8


def print_outcome(auction: Auction, outcome: Outcome, whole: bool = False) -> None:
    """Unless it must be `whole`, a long table and a long list of items are cut short."""
    out = console()
    kind = outcome.mechanism + (f", {outcome.range} range" if outcome.range else "")
    out.print(f"{_size(auction)}: {kind}, {outcome.payments} payments")
    rows = list(outcome.bidders.items())
    if len(rows) > _ALL_ROWS and not whole:
        rows = sorted(rows, key=lambda row: -row[1].payment)[:_TOP_ROWS]
    kept = surplus_copies(outcome)
    shown = table(["Bidder", "Delivered" if kept else "Won"], ["Value", "Pays"])
    for name, row in rows:
        shown.add_row(
            printable(name), _listed(row.delivered, whole), money(row.value), money(row.payment)
        )
    out.print(shown)
    if len(rows) < len(outcome.bidders):
        winners = sum(bool(row.items) for row in outcome.bidders.values())
        out.print(
            f"These are the {len(rows)} largest payments; {counted(winners, 'bidder')} won "
            "something. --out or --json gives them all.\n"
        )
    for label, text in _facts(auction, outcome):
        out.print(f"{label + ':':<11}{text}", soft_wrap=True)
    out.print(f"\n{MECHANISMS[outcome.mechanism].words.promise}", soft_wrap=True)


def describe(auction: Auction) -> str:
    kinds = Counter(term.kind for bid in auction.bids.values() for term in bid.terms)
    terms = ", ".join(counted(count, f"{kind} term") for kind, count in sorted(kinds.items()))
    return f"{_size(auction)}, {terms or 'no terms'}"


def _size(auction: Auction) -> str:
    return f"{counted(len(auction.bidders), 'bidder')}, {counted(len(auction.items), 'item')}"


def _facts(auction: Auction, outcome: Outcome) -> list[tuple[str, str]]:
    kept = surplus_copies(outcome)
    surplus = f"{_copies(kept)} (drawn, but of no value to the winner, so the seller keeps these)"
    withdrawn = sorted(auction.market.withdrawn)
    guarantee = "none, since a reserve is set"
    if outcome.guarantee is not None:
        guarantee = f"expected welfare is at least {percent_down(outcome.guarantee)} of the best"
    return [
        ("Unsold", _copies(outcome.unsold(auction))),
        *([("Surplus", surplus)] if kept else []),
        *([("Withdrawn", _listed(withdrawn))] if withdrawn else []),
        ("Welfare", f"{money(outcome.welfare)} (expected {money(outcome.expected_welfare)})"),
        ("Revenue", f"{money(outcome.revenue)} (expected {money(outcome.expected_revenue)})"),
        ("Guarantee", guarantee),
        ("Lying", f"no lie can gain a bidder more than {outcome.regret_bound:.2g} in expectation"),
        ("Seed", printable(outcome.seed)),
    ]


def _copies(counts: dict[str, int]) -> str:
    return _listed([item if n == 1 else f"{item} ({n:,} copies)" for item, n in counts.items()])


def _listed(names: list[str], whole: bool = False) -> str:
    most = len(names) if whole else _NAMES
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(printable, names[:most])) + more or "nothing"
