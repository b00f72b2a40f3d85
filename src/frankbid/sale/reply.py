"""One bidder's reply: a form, or a plain table of bids that the seller vouches for."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Self

from frankbid.errors import InputError, InputWarning, located
from frankbid.formats.strict_json import read_bytes
from frankbid.sale import form
from frankbid.sale.folder import SELLERS_TABLES
from frankbid.sale.rules import LENIENT_VERSION, Rules
from frankbid.sheets.assemble import MarketTables, take_tables
from frankbid.sheets.bids import WrittenBid, read_bids
from frankbid.sheets.currency import Currency, currencies
from frankbid.sheets.headers import columns_named, find_header, heading
from frankbid.sheets.lint.prose import is_sentence, refuse_prose, sets_condition
from frankbid.sheets.lint.unread_files import sheet_contents
from frankbid.sheets.names import Spellings, first_rows, identity
from frankbid.sheets.numbers import is_number, read_numbers
from frankbid.sheets.readers import delimited
from frankbid.sheets.readers.delimited import read_delimited
from frankbid.sheets.readers.workbook import Workbook, is_workbook
from frankbid.sheets.sources import sheets_in, warn_if_binary
from frankbid.sheets.tables import (
    CAP,
    NUMERIC,
    SPENDING_LIMIT,
    TARGETS,
    DataTable,
    Problems,
    Sheet,
    text_of,
    warn,
)
from frankbid.support.text import show, show_path

_QUOTED_CELLS = 20
_IF_ZERO = {
    CAP: "everything is worth nothing to this bidder, and it will win nothing. For no cap",
    SPENDING_LIMIT: "this bidder can win only what is free. For no limit",
}


@dataclass(frozen=True)
class Requirements:
    """What a reply must keep to. By default nothing is known of its sale, and any bid may do."""

    names: Mapping[str, Spellings] = field(default_factory=dict)
    """By column, what may be bid on. A column that is left out is not checked."""
    audience: bool | None = None
    """Whether the sale has one, if that is known."""
    value_caps: bool = True
    currency: Currency = field(default_factory=Currency)
    decimal_commas: bool = False
    """Whether the seller's tables have them."""
    spending_limits: bool = True

    @classmethod
    def of_sale(cls, market_tables: MarketTables, rules: Rules) -> Self:
        census = market_tables.census
        names = {
            "item": Spellings(
                item if isinstance(item, str) else item.name for item in market_tables.items
            ),
            "segment": Spellings({*market_tables.shares, *(census.segments if census else ())}),
            "people": Spellings(census.heads if census else ()),
        }
        has_audience = bool(market_tables.shares)
        return cls(
            names,
            has_audience,
            rules.value_caps,
            market_tables.currency,
            market_tables.decimal_commas,
            rules.spending_limits,
        )

    @classmethod
    def stated_in(cls, reply: "Reply") -> Self:
        """As far as a form's hidden sheet repeats them, for a bidder who has nothing else."""
        copy, names = reply.hidden_sheet
        if copy is None:
            return cls()
        currency = Currency()
        if (unit := copy.currency) is not None:
            codes = currencies(unit) or {unit.upper()}
            currency = Currency(codes, f"the sale is in {show(unit)}", unit)
        # A list that was too long for the form is left for the seller to check.
        known = {c: Spellings(each) for c, each in names.items() if each or not copy.audience}
        return cls(
            known, copy.audience, copy.value_caps, currency, spending_limits=copy.spending_limits
        )


class _AnyCurrency(Currency):
    """It learns nothing from a unit, and refuses none."""

    def note(self, unit: str, place: str, problems: Problems) -> None:
        return


class Reply:
    """A file, opened far enough to say whose it is. `read` then gives its bid.

    A `lenient` one is read as `LENIENT_VERSION` read it: with no regard to its currency, or to text
    that goes unread. That is safe only where the result is then found in a seal.

    With `budgets`, a plain table's `budget` column is the spending limit.
    """

    def __init__(
        self,
        path: Path,
        encoding: str | None,
        decimal: str | None,
        lenient: bool = False,
        *,
        budgets: bool = False,
    ) -> None:
        self.place, self._decimal, self._lenient = show_path(path), decimal, lenient
        self._problems = Problems(strict=not lenient, reply=not lenient)
        self.currency = Currency()
        """Once it is read: the sale's, narrowed by what its own money is written in."""
        self.credentials: form.Credentials | None = None
        self._form: Workbook | None = None
        """Both are None for a plain table."""
        with located(self.place):
            if path.exists() and not path.is_file():
                raise InputError("it is not a file. Put each reply directly in the folder.")
            content = read_bytes(path)
        book = Workbook(content, self.place) if is_workbook(content) else None
        if book is not None and form.is_form(book):
            self._form, self.credentials = book, form.read_credentials(book.sheet(form.START))
            self.bidder = self.credentials.bidder
            return
        sheets = self._plain_text(content, encoding) if book is None else self._plain_sheets(book)
        bids = sheets["bids"]
        bids.budget_is_limit = budgets
        if not find_header(bids.rows, "bids").complete and form.is_sheet_of_form(bids):
            raise InputError(
                f"{self.place}: it is one sheet of a form, and does not say whose. The whole "
                "workbook is needed: ask for it to be saved as .xlsx or .ods, and not as CSV."
            )
        self._limits = sheets.pop("limits", None)  # It is read later: it may not name the bidder.
        self._tables = self._as_tables(sheets)
        self.bidder = self._sole_bidder()

    @cached_property
    def hidden_sheet(self) -> tuple[form.RulesCopy | None, dict[str, list[str]]]:
        """What a form repeats of its sale, for checking it alone. A plain table has nothing."""
        if self._form is None:
            return None, {}
        with located(self.place):
            return form.read_hidden_sheet(self._form)

    def read(self, required: Requirements) -> WrittenBid:
        problems, is_plain = self._problems, self._form is None
        tables = (
            self._plain_tables() if self._form is None else self._form_tables(self._form, required)
        )
        self.currency = _AnyCurrency() if self._lenient else replace(required.currency)
        read_numbers(
            tables,
            self._decimal if is_plain else None,
            self.currency,
            problems,
            takes_mark=is_plain,
            commas_elsewhere=required.decimal_commas and not self._lenient,
        )
        _check_groups(tables, problems)
        for table in tables:
            self._check_bidder(table)
            _check_names(table, required.names, problems)
        bids = _stacked([table for table in tables if table.kind == "bids"])
        limits = next((table for table in tables if table.kind == "limits"), None)
        _check_allowed(bids, CAP, required.value_caps, problems)
        _check_allowed(bids, SPENDING_LIMIT, required.spending_limits, problems)
        audience = not any(bids.column("group")) if required.audience is None else required.audience
        written = read_bids(bids, limits, audience, problems)
        problems.raise_if_any()
        return written.get(self.bidder, WrittenBid())

    def _form_tables(self, book: Workbook, required: Requirements) -> list[DataTable]:
        warn_if_binary(book, self.place)
        self._check_unread_sheets(book, form.SHEETS)
        return form.read_form(book, self.bidder, required.spending_limits, self._problems)

    def _plain_tables(self) -> list[DataTable]:
        if self._limits is None:
            return self._tables
        header = find_header(self._limits.rows, "limits")
        if not self._lenient and (header.own or not header.complete):
            form.add_bidder_column(self._limits, "limits", self.bidder)
        return self._tables + self._as_tables({"limits": self._limits})

    def _as_tables(self, sheets: dict[str, Sheet]) -> list[DataTable]:
        tables = take_tables(sheets, self._problems)
        if len(tables) < len(sheets):
            self._problems.raise_if_any()
        return list(tables.values())

    def _plain_text(self, content: bytes, encoding: str | None) -> dict[str, Sheet]:
        if content.startswith(b"%PDF"):
            raise InputError(f"{self.place}: it is a PDF. Ask for the form as a workbook.")
        text = delimited.decode(content, self.place, encoding)
        return {"bids": read_delimited(text, self.place, "bids")}

    def _plain_sheets(self, book: Workbook) -> dict[str, Sheet]:
        """Of a workbook that is no form: its `bids`, and any `limits`."""
        if not set(form.BID_SHEETS.values()).isdisjoint(book.names):
            raise InputError(
                f"{self.place}: it is a form, but its sheet `{form.START}` is missing or damaged. "
                "The whole workbook is needed: start again from the form as it was sent."
            )
        chosen = {k: n for k, n in sheets_in(book, self.place).items() if k not in SELLERS_TABLES}
        if "bids" not in chosen:
            raise InputError(f"{self.place}: it is not a form, and has no sheet named bids.")
        titled = (n for n in book.names if heading(n)[0] == form.LIMITS and book.sheet(n).rows)
        name = chosen.pop("limits", None) or next(titled, None)
        if name and (not self._lenient or find_header(book.sheet(name).rows, "limits").own):
            chosen["limits"] = name
        self._check_unread_sheets(book, chosen.values())
        return {kind: book.sheet(name) for kind, name in chosen.items()}

    def _check_unread_sheets(self, book: Workbook, read: Collection[str]) -> None:
        """Refuse any comment, and whatever is on a sheet that is not among those `read`."""
        if self._lenient:
            return
        for name in book.names:
            place = f"{self.place}, sheet {show(name)}"
            for comment in book.comments(name):
                refuse_prose(f"{place}, in a comment or a text box", comment, self._problems)
            if name in read:
                continue
            holds = sheet_contents(book, name)
            if holds in SELLERS_TABLES or _is_sellers_table(book, name):
                warn(place, "it was ignored, since a reply cannot change the seller's tables.")
            elif holds is not None:
                self._problems.unread(
                    place,
                    "it seems to hold bids or limits, but would not be read. Copy its rows to the "
                    "sheet that is meant for them, and delete it.",
                )
            elif cells := [c for row in book.sheet(name).rows for c in row if text_of(c)]:
                refuse_prose(place, " ".join(map(str, cells[:_QUOTED_CELLS])), self._problems)

    def _sole_bidder(self) -> str:
        names = {identity(n): n for table in self._tables for n in table.columns["bidder"] if n}
        if len(names) != 1:
            some = ", ".join(map(show, list(names.values())[:5]))
            several = (
                f"it holds rows for {len(names):,} bidders ({some}), but a file speaks for "
                "exactly one. Give each its own file."
            )
            none = "it names no bidder. Add a bid, or take the file away."
            self._problems.add(self.place, several if names else none)
            self._problems.raise_if_any()
        return str(next(iter(names.values())))

    def _check_bidder(self, table: DataTable) -> None:
        """Refuse the first row for anyone else, and give every row the one spelling."""
        cells, own = table.columns["bidder"], {"", identity(self.bidder)}
        if others := {name for name in set(cells) if identity(name) not in own}:
            row = next(row for row, name in enumerate(cells) if name in others)
            self._problems.add(
                table.at(row, "bidder"),
                f"this file speaks only for {show(self.bidder)}, not for {show(cells[row])}. "
                "Delete the row.",
            )
        cells[:] = [self.bidder] * len(cells)


def read_as_sealed(
    path: Path,
    encoding: str | None,
    decimal: str | None,
    *,
    requirements: Callable[[Reply], Requirements],
    is_sealed: Callable[[Reply, WrittenBid], bool],
    may_be_lenient: bool,
    budgets: bool,
    refusal: str,
) -> tuple[Reply, WrittenBid] | None:
    """A reply that met with a `refusal` still counts if another reading of it is in the seal.

    The seller may have sealed it with a decimal mark, or with `LENIENT_VERSION`.
    """
    marks = [decimal] if decimal else [None, ".", ","]
    for mark, lenient in product(marks, [False, True] if may_be_lenient else [False]):
        if not lenient and mark == decimal:
            continue
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                reply = Reply(path, encoding, mark, lenient, budgets=budgets)
                bid = reply.read(requirements(reply))
        except InputError:
            continue
        if is_sealed(reply, bid):
            with_mark = f"it was read, with {show(mark)} as its decimal mark,"
            how = f"version {LENIENT_VERSION} read it" if lenient else with_mark
            warn(
                reply.place,
                f"it counts as {how} when the sale was sealed, which may not be what its bidder "
                "meant. It would now be refused: " + refusal,
            )
            return reply, bid
    return None


def _is_sellers_table(book: Workbook, name: str) -> bool:
    kind, rows = heading(name)[0], book.sheet(name).rows
    if kind not in SELLERS_TABLES or not find_header(rows, kind).complete:
        return False
    return "value" not in columns_named(rows[find_header(rows, "bids").row], "bids")


def _check_names(table: DataTable, known: Mapping[str, Spellings], problems: Problems) -> None:
    """A row with no value bids nothing, and is cleared. If its name is unknown, that is a note."""
    for column in (column for column in TARGETS if column in table.columns):
        pairs = list(zip(table.columns[column], table.columns["value"], strict=True))
        table.columns[column] = ["" if value is None else name for name, value in pairs]
        if column in known:
            for row, (name, value) in enumerate(pairs):
                if name and value is None and known[column].get(name) is None:
                    refuse_prose(table.at(row, column), name, problems)
            known[column].respell(table, column, None, problems)


def _check_allowed(bids: DataTable, column: str, allowed: bool, problems: Problems) -> None:
    """Refuse a value cap or a spending limit that is not `allowed`, and query one of 0."""
    row = next((k for k, cell in enumerate(bids.column(column, None)) if cell is not None), None)
    if row is not None and not allowed:
        problems.add(bids.at(row, column), f"this sale takes no {column}s. Clear the cell.")
    elif row is not None and bids.columns[column][row] == 0:
        warn(bids.at(row, column), f"it is 0, so {_IF_ZERO[column]}, leave the cell blank.")


def _check_groups(tables: Sequence[DataTable], problems: Problems) -> None:
    """A group that no other row names has no effect, so it may be a misplaced value or note.

    One that several rows name may be a condition that was copied down the column, unless it is
    given a limit.
    """
    uses = Counter(identity(group) for table in tables for group in table.column("group"))
    limited = {
        identity(group)
        for table in tables
        for group, limit in zip(table.column("group"), table.column("limit", None), strict=True)
        if limit is not None
    }
    for table in (table for table in tables if table.kind == "bids"):
        idle = []
        for group, row in first_rows(table.columns.get("group", [])).items():
            place, is_lone = table.at(row, "group"), uses[identity(group)] == 1
            if is_lone and table.columns["value"][row] is None and is_number(group):
                problems.unread(
                    place,
                    f"{show(group)} is in a row with no value, so it would not be read. "
                    f"{form.MISPLACED_VALUE_FIX}",
                )
            elif identity(group) in limited:
                continue
            elif sets_condition(group) or (is_lone and is_sentence(group)):
                refuse_prose(place, group, problems)
            elif is_lone:
                idle.append(show(group))
        if idle:
            warn(
                table.place,
                f"no other row is in the group {' or '.join(idle[:20])}, so that has no effect. If "
                "it is a note, it binds nobody.",
            )


@dataclass
class _StackedTable(DataTable):
    """Several sheets' bids as one table. Messages name the cells where the bids stand."""

    origins: list[tuple[DataTable, int]] = field(default_factory=list)

    def at(self, row: int, column: str) -> str:
        table, own = self.origins[row]
        return table.at(own, column)

    def keep(self, rows: list[int]) -> None:
        super().keep(rows)
        self.origins = [self.origins[row] for row in rows]


def _stacked(tables: list[DataTable]) -> DataTable:
    stacked = _StackedTable("bids", tables[0].place, False, blank_is_no_bid=True)
    stacked.row_numbers = [number for table in tables for number in table.row_numbers]
    stacked.origins = [(table, row) for table in tables for row in range(len(table.row_numbers))]
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        blank = None if name in NUMERIC else ""
        stacked.columns[name] = [cell for table in tables for cell in table.column(name, blank)]
    return stacked
