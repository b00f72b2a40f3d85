"""From the tables to an auction."""

from collections.abc import Callable, Mapping

from frankbid.auction import Auction
from frankbid.errors import located
from frankbid.formats.sheets.bids import read_bids
from frankbid.formats.sheets.cells import read_tables
from frankbid.formats.sheets.census import guess_kinds, read_census
from frankbid.formats.sheets.currency import Currency
from frankbid.formats.sheets.names import Spellings, identity
from frankbid.formats.sheets.offer import read_offer
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.tables import Sheet, Table


def assemble(
    sheets: Mapping[str, Sheet],
    place: str,
    decimal: str | None,
    problems: Problems,
    segments: Callable[[], Sheet] | None = None,
) -> Auction:
    """`segments` gives that table, which is read only if the bids need it."""
    currency, census = Currency(), None
    tables = read_tables(sheets, decimal, currency, problems)
    bids, limits = tables["bids"], tables.get("limits")
    if segments is not None and _needs_segments(bids, tables.get("audience")):
        tables |= read_tables({"segments": segments()}, decimal, currency, problems)
        kinds = guess_kinds(tables["segments"], set(bids.column("people")))
        census = read_census(tables["segments"], kinds, decimal, problems)
    offer = read_offer(tables, decimal, currency, problems, census)
    respell_people(bids, Spellings(offer.census.heads if offer.census else ()), problems)
    written = read_bids(bids, limits, bool(offer.shares), problems)
    if limits is not None and limits.numbers:
        problems.read_anew(limits.place, "it is read as the groups' limits")
    problems.settle()
    with located(place):
        auction = offer.auction(written)
    auction.items_inferred, auction.new_readings = "items" not in tables, problems.new_readings
    if "items" not in tables:
        warn(
            place,
            "there is no `items` table, so the items are those named, with one copy each "
            "and no reserve.",
        )
    if "bidders" not in tables:
        warn(
            place,
            "there is no `bidders` table, so the bidders are those in `bids`. Register them before "
            "bidding opens: their number shapes the lottery, and no bid should.",
        )
    return auction


def respell_people(bids: Table, kinds: Spellings, problems: Problems) -> None:
    if kinds:
        kinds.respell(bids, "people", "segments", problems)
    elif row := next((k + 1 for k, name in enumerate(bids.column("people")) if name), 0):
        problems.add(
            bids.at(row - 1, "people"),
            "a bid on people needs a `segments` table with a column of their head counts. Add one.",
        )


def _needs_segments(bids: Table, audience: Table | None) -> bool:
    """For a bid on people, or on a segment that no item reaches."""
    if any(bids.column("people")):
        return True
    if audience is None or "segment" not in bids.columns:
        return False
    reached = {"", *map(identity, set(audience.columns["segment"]))}
    return not reached.issuperset(map(identity, set(bids.columns["segment"])))
