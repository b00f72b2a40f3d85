"""What `check` says back of an auction, a sale or a form, so that a mistake in it can be seen."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import typer

import frankbid
from frankbid.auction import Auction
from frankbid.cli.output import console, names, rehearsal_notice, table, tell, typed
from frankbid.errors import InputError
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.pages.figures import money_of
from frankbid.rounding import beacon
from frankbid.sale.check import OwnBid
from frankbid.support.amounts import Amount
from frankbid.support.money import Money
from frankbid.support.text import counted, printable, show_path
from frankbid.valuations import Additive, Coverage, Laminar, Reach, Term, Top, Valuation
from frankbid.valuations.bundles import ListedBundles

_MOST_ROWS = 1_000
_MOST_LIMITS = 6
_MOST_NAMES = 4


def print_readback(auction: Auction) -> None:
    money = money_of(auction)
    _print_bidders(auction, money)
    _print_items(auction, money)


def _print_bidders(auction: Auction, money: Money) -> None:
    bidders = list(auction.bidders)
    if len(bidders) > _MOST_ROWS:
        bidders.sort(key=lambda name: _largest(auction.bids[name]) or 0, reverse=True)
    shown = table(["Bidder"], ["Bids", money.heading("Largest value")], ["Limits"])
    for name in bidders[:_MOST_ROWS]:
        bid = auction.bids[name]
        count, largest = sum(len(term.values) for term in bid.terms), _largest(bid)
        limits = [limit for term in bid.terms for limit in _limits(term)]
        if len(limits) > _MOST_LIMITS:
            limits[_MOST_LIMITS:] = [f"and {len(limits) - _MOST_LIMITS:,} more"]
        if bid.value_cap is not None:
            limits.append(f"value cap {_in_full(bid.value_cap)}")
        if bid.spending_limit is not None:
            limits.append(f"spending limit {_in_full(bid.spending_limit)}")
        figure = "" if largest is None else _in_full(largest)
        shown.add_row(printable(name), f"{count:,}", figure, "\n".join(limits) or "none")
    console().print(shown)
    if len(bidders) > _MOST_ROWS:
        console().print(f"These are the {_MOST_ROWS:,} bidders with the largest values.")


def _print_items(auction: Auction, money: Money) -> None:
    market = auction.market
    # Past the limit, the items with a reserve or an unusual supply come first.
    plain = (market.supply == 1) & (market.reserve.floats == 0)
    shown = table(["Item"], ["Supply", money.heading("Reserve")])
    for j in sorted(plain.argsort(kind="stable")[:_MOST_ROWS].tolist()):
        supply = f"{market.supply[j]:,}" if market.supply[j] else "0 (withdrawn)"
        shown.add_row(printable(market.items[j]), supply, _in_full(market.reserve.decimal(j)))
    console().print(shown)
    if len(plain) > _MOST_ROWS:
        console().print(f"That leaves out {counted(len(plain) - _MOST_ROWS, 'item')}.")


def _largest(bid: Valuation) -> Decimal | None:
    filled = (term.values for term in bid.terms if len(term.values))
    return max((values.decimal(int(values.floats.argmax())) for values in filled), default=None)


def _in_full(given: Amount) -> str:
    """With every decimal, since 1.250 may have been meant as 1,250."""
    amount = Decimal(str(given))
    if amount and not -9 < amount.adjusted() < 15:
        return f"{float(amount):g}"
    return f"{amount:,.{max(2, -int(amount.as_tuple().exponent))}f}"


def _limits(term: Term) -> list[str]:
    if isinstance(term, Top):
        return [_best(term.count, list(term.items))]
    if isinstance(term, Laminar):
        return [_best(count, [term.items[j] for j in members]) for members, count in term.limits]
    if isinstance(term, ListedBundles):
        return [f"best 1 of {counted(len(term.bundles), 'bundle')}"]
    if isinstance(term, Additive | Coverage | Reach):
        return []
    return [f"{term.kind} term on {counted(len(term.items), 'item')}"]


def _best(count: int, items: list[str]) -> str:
    named = names(items) if 0 < len(items) <= _MOST_NAMES else counted(len(items), "item")
    return f"best {count:,} of {named}"


def checked_sale(folder: Path, encoding: str | None, decimal: str | None) -> Auction:
    """List the replies, and then raise if any has a problem."""
    replies = frankbid.check_sale(folder, encoding=encoding, decimal=decimal)
    lines = [] if replies.files else [f"There are no replies in {show_path(folder / 'bids')}."]
    for file in replies.files:
        kind = "its form" if file.is_form else "a plain table that you vouch for"
        said = f"speaks for {printable(file.bidder or '')}, in {kind}"
        if file.problems:
            said = f"{said}, but cannot be used" if file.bidder else "cannot be used"
        else:
            said += f": {counted(file.values, 'value')}"
        lines.append(f"{printable(file.path.name)} {said}.")
    if replies.silent:
        lines.append(f"Has not bid: {names(replies.silent, len(replies.silent))}.")
    else:
        lines.append("Every bidder has replied.")
    tell(*lines, "")
    if replies.auction is None:
        raise InputError(replies.problem)
    return replies.auction


def print_next_step(folder: Path, auction: Auction) -> None:
    rules = auction.announcement
    assert rules is not None
    tell(rehearsal_notice(auction.rehearsal), "Keep these figures and the digest from the bidders.")
    if rules.seal_hash is None:
        before = "" if rules.round is None else f", and well before {beacon.when(rules.round)}"
        tell(f"At the close{before}: frankbid seal {typed(folder)}")
    else:
        tell(f"The sale is sealed, and unchanged. The seal's hash is {rules.seal_hash}")


def print_trust(auction: Auction) -> None:
    """What a verification of an announced sale rests on."""
    rules = auction.announcement
    assert rules is not None
    ranged = f" --range {rules.range}" if rules.range else ""
    menu = f" --menu {rules.menu}" if rules.menu else ""
    tell(
        rehearsal_notice(auction.rehearsal),
        "At its foot, the rules page that the bidders had should give these settings: "
        f"--mechanism {rules.mechanism}{ranged} --payments {rules.payments}{menu}",
    )
    trusted = ["that no bidder was invented", "that no sale was abandoned"]
    if rules.seal_hash is not None:
        tell(f"The seal's hash is {rules.seal_hash}", _deadline(rules.round))
        trusted.insert(0, "that this seal is the one that was published in time")
    if not rules.covers_page:
        trusted.append("that the rules page is worded as it was announced")
    if rules.round is None and MECHANISMS[rules.mechanism].draws:
        trusted.append("that the seed was fair, since the rules name no public draw")
    tell(f"This cannot check {', '.join(trusted[:-1])}, or {trusted[-1]}.")


def _deadline(round: int | None) -> str:
    when = "the results were given out" if round is None else beacon.when(round)
    return f"Every bidder should have had this same seal before {when}."


def print_own_bid(path: Path, own: OwnBid) -> None:
    """Exits with 1 if a seal was given, and does not hold the bid."""
    bid, unit = own.bid, f" ({printable(own.unit)})" if own.unit else ""
    whose = f"{show_path(path)} is the bid of {printable(own.bidder)}"
    tell(
        rehearsal_notice(own.rehearsal),
        f"{whose}, understood like this." if bid.count() else f"{whose}. It bids nothing.",
    )
    _print_values("Reaching one of these people", f"Is worth{unit}", bid.people)
    for segment, kinds in bid.people_in.items():
        _print_values(f"Reaching one of these people in {printable(segment)}", f"Adds{unit}", kinds)
    _print_values("Reaching all of this segment", f"Is worth{unit}", bid.segments)
    _print_values("Item", f"Is worth{unit}", bid.items)
    for nest in bid.nests:
        _print_values(f"Item in {printable(nest.limits[0].group)}", f"Is worth{unit}", nest.values)
        for limit in nest.limits:
            count = "counts" if limit.most == 1 else "count"
            tell(
                f"In {printable(limit.group)}, only the best {limit.most:,} of these {count}: "
                f"{names(limit.items)}."
            )
    if bid.count():
        tell("What you win adds up, within any limits.")
    if bid.value_cap is not None:
        tell(
            f"Everything together is worth at most {_in_full(bid.value_cap)}{unit} to you. That is "
            "not a spending limit."
        )
    if bid.spending_limit is not None:
        tell(f"Your budget is {_in_full(bid.spending_limit)}{unit}: the most that you will pay.")
    if own.rules:
        tell(f"The rules page should end with the fingerprint sha256:{own.rules}")
    if own.failure is not None:
        when = "at once" if own.round is None else "before the draw"
        tell(f"Failed: {own.failure}. Ask the seller {when}.")
        raise typer.Exit(1)
    if own.sealed:
        tell(f"This bid is in the seal, whose hash is {own.seal_hash}", _deadline(own.round))


def _print_values(what: str, worth: str, values: Mapping[str, Amount]) -> None:
    if values:
        shown = table([what], [worth])
        for name, value in values.items():
            shown.add_row(printable(name), _in_full(value))
        console().print(shown)
