"""The JSON files: an auction (`frankbid/1`), an outcome (`frankbid-outcome/1`) and a beacon.

The JSON Schemas are made from the same shapes that the readers check.
"""

import functools
import math
import operator
from decimal import Decimal
from typing import Any, Literal

import msgspec

from frankbid.auction import FORMAT, Auction, as_written, whole_bid_fields
from frankbid.errors import InputError, located
from frankbid.formats.strict_json import convert
from frankbid.market import Item
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.outcome import Beacon, Outcome
from frankbid.support import limits
from frankbid.support.text import check_name, quoted, show, suggestion
from frankbid.valuations import KINDS, Term
from frankbid.valuations.base import FileRecord, MoneyField, ShareField, SupplyField


class ItemEntry(FileRecord):
    name: str
    supply: SupplyField = 1
    reserve: MoneyField = 0


class AuctionFile(FileRecord):
    """An announcement and the bids made in it."""

    format: Literal["frankbid/1"]
    items: list[Any]
    bids: dict[str, Any]
    audience: dict[str, Any] | None = None
    value_caps: dict[str, MoneyField] | None = None
    spending_limits: dict[str, MoneyField] | None = None
    schema: str | None = msgspec.field(default=None, name="$schema")


Shares = dict[str, ShareField]


def decode_auction(document: Any) -> Auction:
    found = document.get("format") if isinstance(document, dict) else None
    if isinstance(found, str) and found != FORMAT:
        fix = (
            "Give the auction file here"
            if "outcome" in found
            else "Correct it, or upgrade frankbid"
        )
        raise InputError(f"its format is {show(found)}, not {show(FORMAT)}. {fix}.")
    file = convert(document, AuctionFile, AuctionFile.__struct_fields__)
    items = [_item(k, entry) for k, entry in enumerate(file.items)]
    bids = {}
    for bidder, terms in file.bids.items():
        if not isinstance(terms, list):
            raise InputError(f"bidder {show(bidder)}: a bid must be a list of terms. Add [ and ].")
        bids[bidder] = [_term(bidder, k, term) for k, term in enumerate(terms)]
        terms.clear()  # Frees the parsed text as the compact bids grow.
    return Auction(
        items, bids, file.audience, value_caps=file.value_caps, spending_limits=file.spending_limits
    )


def _item(k: int, entry: Any) -> Item:
    if isinstance(entry, str):
        return Item(entry)
    name = entry.get("name") if isinstance(entry, dict) else None
    with located(f"item {show(name)}" if isinstance(name, str) else f"items entry {k + 1}"):
        if not isinstance(entry, dict):
            raise InputError(f"{show(entry)} is not a name. Put it in quotes.")
        listed = convert(entry, ItemEntry, ItemEntry.__struct_fields__)
    return Item(listed.name, listed.supply, listed.reserve)


def _term(bidder: str, k: int, entry: Any) -> Term:
    with located(f"bidder {show(bidder)}, term {k + 1}"):
        kind = entry.get("kind") if isinstance(entry, dict) else None
        if not isinstance(kind, str) or kind not in KINDS:
            fault = "it needs a `kind`." if kind is None else f"unknown kind {show(kind)}."
            near = suggestion(kind, KINDS) if isinstance(kind, str) else ""
            raise InputError(f"{fault}{near} The kinds are {', '.join(KINDS)}.")
        term = KINDS[kind]
        fields = (*term.record.__struct_fields__, "items", "value", "count")
        return term.from_record(convert(entry, term.record, fields))


def encode_auction(auction: Auction) -> bytes:
    """With a line for each item, segment and term, and every number as it was written."""
    auction = as_written(auction)
    market = auction.market
    stock = zip(market.items, market.supply.tolist(), market.reserve.texts(), strict=True)
    items = [_item_text(*item) for item in stock]
    sections = [f'"format": "{FORMAT}"', f'"items": {_block("[]", items, 1)}']
    if market.audience is not None:
        rows = zip(market.audience.segments, market.audience.table.texts(lists=False), strict=True)
        sections.append(f'"audience": {_block("{}", [f"{quoted(s)}: {r}" for s, r in rows], 1)}')
    bids = []
    for name, bid in auction.bids.items():
        if any(term.black_box for term in bid.terms):
            raise InputError(
                f"bidder {show(name)} bids a Python function, which a file cannot hold. "
                "Restate it as one of the listed kinds."
            )
        bids.append(f"{quoted(name)}: {_block('[]', [t.canonical() for t in bid.terms], 2)}")
    sections.append(f'"bids": {_block("{}", bids, 1)}')
    for key, texts in whole_bid_fields(auction).items():
        lines = [f"{quoted(name)}: {text}" for name, text in texts.items()]
        sections.append(f'"{key}": {_block("{}", lines, 1)}')
    return (_block("{}", sections, 0) + "\n").encode()


def _item_text(name: str, supply: int, reserve: str) -> str:
    extras = "" if supply == 1 else f', "supply": {supply}'
    if reserve != "0":
        extras += f', "reserve": {reserve}'
    return f'{{"name": {quoted(name)}{extras}}}' if extras else quoted(name)


def _block(brackets: str, lines: list[str], depth: int) -> str:
    if not lines:
        return brackets
    indent = "\n" + "  " * depth
    return f"{brackets[0]}{indent}  " + f",{indent}  ".join(lines) + indent + brackets[1]


def setting_choices() -> dict[str, list[str | None]]:
    """The values that any mechanism allows in each of the outcome's settings."""
    records = MECHANISMS.values()
    return {
        "mechanism": [*sorted(MECHANISMS)],
        "range": [*sorted({name for record in records for name in record.ranges}), None],
        "payments": [*sorted({rule for record in records for rule in record.payment_rules})],
        "menu": [*sorted({name for record in records for name in record.menus}), None],
    }


def decode_outcome(document: Any) -> Outcome:
    if isinstance(document, dict) and document.get("format") == FORMAT:
        raise InputError(
            "it is an auction, not an outcome. Give the file in which the outcome was saved."
        )
    outcome = convert(_doubles(document, ()), Outcome)
    for field, allowed in setting_choices().items():
        if (given := getattr(outcome, field)) not in allowed:
            known = " or ".join(filter(None, allowed))
            raise InputError(f"the field {field} is {show(given)}. It must be {known}.")
    check_name(outcome.seed, "the seed")
    return outcome


def _doubles(node: Any, path: tuple[str, ...]) -> Any:
    """Outcomes hold doubles, however many digits another program printed for them."""
    if isinstance(node, dict) and len(path) < limits.JSON_DEPTH:
        return {key: _doubles(child, (*path, key)) for key, child in node.items()}
    if isinstance(node, float | Decimal):
        if not math.isfinite(node):
            raise InputError(f"{' → '.join(map(show, path))} is {node}. It must be finite.")
        return float(node)
    return node


def decode_beacon(document: Any) -> Beacon:
    """Its `randomness` is passed over, since only the signature can be checked."""
    fields = document if isinstance(document, dict) else {}
    round, signature = fields.get("round"), fields.get("signature")
    if type(round) is not int or not isinstance(signature, str):
        raise InputError(
            'it is not a reply of the beacon, which has a whole number as "round" and text as '
            '"signature". Save the page that the rules name again, exactly as it is.'
        )
    return Beacon(round, signature.lower())


_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def auction_schema() -> dict[str, Any]:
    term = functools.reduce(operator.or_, (kind.record for kind in KINDS.values()))
    # The reader checks these three entry by entry, so that its errors can name the entry.
    (root, item, terms, shares), definitions = msgspec.json.schema_components(
        [AuctionFile, str | ItemEntry, term, Shares]
    )
    fields = definitions["AuctionFile"]["properties"]
    fields["items"] = {"type": "array", "items": item, "minItems": 1}
    bid = {"type": "array", "items": terms}
    fields["bids"] = {"type": "object", "additionalProperties": bid, "minProperties": 1}
    fields["audience"] = {"type": ["object", "null"], "additionalProperties": shares}
    return {**_DIALECT, **root, "$defs": definitions}


def outcome_schema() -> dict[str, Any]:
    schema = msgspec.json.schema(Outcome)
    for field, allowed in setting_choices().items():
        schema["$defs"]["Outcome"]["properties"][field] = {"enum": allowed}
    return {**_DIALECT, **schema}
