"""Each bidder's bid as its rows in `bids` and `limits` state it.

Items in no group add up. Of a group's items only the best few count, up to its limit, and a group
may lie within a wider one. A bid on people becomes one on segments once head counts are known.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from frankbid.sheets.census import Census
from frankbid.sheets.names import Spelling, are_one_name, fold, identity, merge_spellings
from frankbid.sheets.tables import (
    CAP,
    MOST_WARNINGS,
    SPENDING_LIMIT,
    TARGETS,
    DataTable,
    Problems,
    warn,
)
from frankbid.support.amounts import Amount, named_amounts
from frankbid.support.limits import NEST_DEPTH
from frankbid.support.text import json_list, json_object, show, suggestion
from frankbid.valuations import Additive, Laminar, Reach, Term, Top


class GroupLimit(NamedTuple):
    group: str
    items: list[str]
    """With those of the groups within it."""
    most: int


class Nest(NamedTuple):
    """Nested groups, a laminar family: one that is within no other, and then all within it."""

    values: dict[str, Amount]
    limits: list[GroupLimit]

    def term(self, spelt: Callable[[str], str]) -> Term:
        values = _respelt(self.values, spelt)
        if len(self.limits) == 1:
            return Top(values, self.limits[0].most)
        return Laminar(values, [([*map(spelt, each.items)], each.most) for each in self.limits])


@dataclass
class WrittenBid:
    """One bidder's bid, before head counts turn its values of people into values of segments."""

    items: dict[str, Amount] = field(default_factory=dict)
    """Those in no group, which add up."""
    nests: list[Nest] = field(default_factory=list)
    segments: dict[str, Amount] = field(default_factory=dict)
    people: dict[str, Amount] = field(default_factory=dict)
    """By kind, the value of reaching one person."""
    value_cap: Amount | None = None
    people_in: dict[str, dict[str, Amount]] = field(default_factory=dict)
    """By segment and then by kind, what reaching one person there is worth on top of that."""
    spending_limit: Amount | None = None

    def count(self) -> int:
        """Of the values in it."""
        grouped = sum(len(nest.values) for nest in self.nests)
        people = len(self.people) + sum(map(len, self.people_in.values()))
        return len(self.items) + grouped + len(self.segments) + people

    def terms(self, census: Census | None, reached: Collection[str]) -> list[Term]:
        """`reached` are the audience table's segments. Any other is worth nothing to anyone."""
        values = {name: value for name, value in self.segments.items() if name in reached}
        if self.people:
            assert census is not None
            values = census.values(self.people, values, reached)
        for segment, people in self.people_in.items():
            if segment in reached:
                assert census is not None
                values |= census.values(people, values, [segment])
        return self.item_terms() + ([Reach(values)] if values else [])

    def item_terms(self, spelt: Callable[[str], str] = str) -> list[Term]:
        alone: list[Term] = [Additive(_respelt(self.items, spelt))] if self.items else []
        return alone + [nest.term(spelt) for nest in self.nests]

    def canonical(self) -> str:
        """The text that a seal commits to. A bidder can make it without the seller's tables."""
        fields = {
            "people": _amounts(self.people),
            "segments": _amounts(self.segments),
            "terms": json_list(sorted(term.canonical() for term in self.item_terms(identity))),
            "value_cap": "null" if self.value_cap is None else _text(self.value_cap),
        }
        if self.spending_limit is not None:
            fields["spending_limit"] = _text(self.spending_limit)
        if self.people_in:
            local = sorted((identity(s), _amounts(kinds)) for s, kinds in self.people_in.items())
            fields["people_in"] = json_object(*zip(*local, strict=True))
        return json_object(*zip(*sorted(fields.items()), strict=True))


def _respelt(values: Mapping[str, Amount], spelt: Callable[[str], str]) -> Mapping[str, Amount]:
    return values if spelt is str else {spelt(name): value for name, value in values.items()}


def _text(amount: Amount) -> str:
    return next(iter(named_amounts({"amount": amount}, "name")[1].texts()))


def _amounts(values: Mapping[str, Amount]) -> str:
    names, amounts = named_amounts(_respelt(values, identity), "name")
    return json_object(names, amounts.texts())


def read_bids(
    bids: DataTable, limits: DataTable | None, has_audience: bool, problems: Problems
) -> dict[str, WrittenBid]:
    """The tables' names and numbers must have been read. A bidder with no row is left out."""
    written: dict[str, WrittenBid] = defaultdict(WrittenBid)
    for bidder, cap in _once_each(bids, CAP, problems).items():
        written[bidder].value_cap = cap
    for bidder, limit in _once_each(bids, SPENDING_LIMIT, problems).items():
        written[bidder].spending_limit = limit
    named: set[tuple[str, str]] = set()
    if limits is not None:
        named.update(zip(bids.columns["bidder"], bids.column("group"), strict=True))
    may_be_blank = bids.blank_is_no_bid or CAP in bids.columns or SPENDING_LIMIT in bids.columns
    if may_be_blank and None in bids.columns["value"]:
        bids.keep([row for row, value in enumerate(bids.columns["value"]) if value is not None])
    found, money = _index_rows(bids, has_audience, problems), bids.columns["value"]
    for (bidder, group), rows in found.items.items():
        if not group:
            written[bidder].items = {item: money[row] for item, row in rows.items()}
    for bidder, targets in found.reach.items():
        bid = written[bidder]
        for (people, segment), row in targets.items():
            if not people:
                bid.segments[segment] = money[row]
            elif not segment:
                bid.people[people] = money[row]
            else:
                bid.people_in.setdefault(segment, {})[people] = money[row]
    for bidder, nests in _read_nests(bids, found, limits, named, problems).items():
        written[bidder].nests = nests
    idle = [n for n, bid in written.items() if bid.spending_limit is not None and not bid.count()]
    for bidder in idle[:MOST_WARNINGS]:
        warn(
            bids.place,
            f"{show(bidder)} has a spending limit, but bids on nothing. Check the name, or add "
            "its values.",
        )
    return dict(written)


def _once_each(bids: DataTable, column: str, problems: Problems) -> dict[str, Amount]:
    """By bidder, the amount that its rows give in a column that is for the whole bid."""
    first: dict[str, int] = {}
    cells = bids.columns.get(column, [])
    for row, (bidder, cell) in enumerate(zip(bids.columns["bidder"], cells, strict=False)):
        if bidder and cell is not None and cells[earlier := first.setdefault(bidder, row)] != cell:
            problems.add(
                bids.at(row, column),
                f"{show(bidder)} has the {column} {cell} here, but {cells[earlier]} in row "
                f"{bids.row_numbers[earlier]}. It is for the whole bid, so give it once.",
            )
    return {bidder: cells[row] for bidder, row in first.items()}


class _BidRows(NamedTuple):
    items: dict[tuple[str, str], dict[str, int]]
    """By bidder and group, the row of each item. Items in no group have the group ""."""
    reach: dict[str, dict[tuple[str, str], int]]
    """By bidder, the row of each kind of people and segment. One of the two may be ""."""
    limits: dict[tuple[str, str], tuple[int, int]]
    """For each bidder and group that has one, the limit and the row that gives it."""


def _index_rows(bids: DataTable, has_audience: bool, problems: Problems) -> _BidRows:
    _respell_groups(bids, problems)
    items, reach, limits = found = _BidRows(defaultdict(dict), defaultdict(dict), {})
    columns = [bids.column(name) for name in ("bidder", *TARGETS, "group")]
    for row, (bidder, item, segment, people, group, limit) in enumerate(
        zip(*columns, bids.column("limit", None), strict=True)
    ):
        if segment or people or group or limit is not None or not item:
            fault = _row_fault(item, segment, people, group, limit, has_audience)
            if fault is not None:
                column = next(name for name in (fault[0], *TARGETS) if name in bids.columns)
                problems.add(bids.at(row, column), fault[1])
                continue
        if limit is not None:
            first_limit, first_row = limits.setdefault((bidder, group), (limit, row))
            if first_limit != limit:
                problems.add(
                    bids.at(row, "limit"),
                    f"group {show(group)} has the limit {limit} here, but {first_limit} in row "
                    f"{bids.row_numbers[first_row]}. Give it one limit.",
                )
        if item:
            earlier = items[bidder, group].setdefault(item, row)
        else:
            earlier = reach[bidder].setdefault((people, segment), row)
        if earlier != row and bidder:
            named = " in ".join(show(name) for name in (item, people, segment) if name)
            problems.add(
                bids.at(row, "segment" if segment else "people" if people else "item"),
                f"{show(bidder)} already bids on {named} in row "
                f"{bids.row_numbers[earlier]}, so there are two rows for one bid. Keep one.",
            )
    if "group" in bids.columns:
        _warn_of_items_in_two_groups(bids, found)
    return found


def _row_fault(
    item: str, segment: str, people: str, group: str, limit: int | None, has_audience: bool
) -> tuple[str, str] | None:
    """The column at fault, and the fault."""
    if bool(item) == bool(segment or people):
        return "item", (
            "a row bids on one item, segment or kind of people. Fill in exactly one, or both a "
            "segment and its people."
        )
    if people and not has_audience:
        return "people", "a bid on people needs an `audience` table. Use `frankbid audience`."
    if segment and not has_audience:
        return "segment", "a bid on a segment needs an `audience` table. Add one."
    if group and has_audience:
        return "group", "an auction with an audience table takes no groups. Clear the cell."
    if limit is not None and not group:
        return "limit", "the row has a limit but no group. Name its group, or clear the limit."
    return None


def _respell_groups(bids: DataTable, problems: Problems) -> None:
    """Each bidder names its own groups, so only its own spellings are compared."""
    cells = bids.columns.get("group", [])
    folded = {name: fold(name) for name in set(cells)}
    if len(set(folded.values())) == len(folded):
        return
    keys = list(zip(bids.columns["bidder"], map(folded.__getitem__, cells), strict=True))
    written: dict[tuple[str, str], dict[str, Spelling]] = defaultdict(dict)
    for row, name in enumerate(cells):
        if name not in written[keys[row]]:
            written[keys[row]][name] = Spelling(name, bids, row)
    chosen: dict[tuple[str, str], str] = {}
    for key, by_name in written.items():
        if len(by_name) > 1 and are_one_name(spellings := [*by_name.values()], "group", problems):
            quietly = len(chosen) >= MOST_WARNINGS
            chosen[key] = merge_spellings(spellings, "group", quietly).name
    cells[:] = map(chosen.get, keys, cells)


def _warn_of_items_in_two_groups(bids: DataTable, found: _BidRows) -> None:
    by_bidder: dict[str, list[dict[str, int]]] = defaultdict(list)
    for (bidder, _), rows in found.items.items():
        by_bidder[bidder].append(rows)
    left = MOST_WARNINGS
    for bidder, (first, *others) in by_bidder.items():
        seen = dict(first) if others else first
        for rows in others:
            if not seen.keys().isdisjoint(rows):
                item = next(item for item in rows if item in seen)
                earlier, later = sorted((seen[item], rows[item]))
                warn(
                    bids.at(later, "item"),
                    f"{show(bidder)} also bids on {show(item)} in row "
                    f"{bids.row_numbers[earlier]}, in another group. Groups add up, so it counts "
                    "twice. If it should count once, keep one row.",
                )
                if not (left := left - 1):
                    return
            seen |= rows


class _LimitRow(NamedTuple):
    name: str
    most: int
    within: str
    """By its `identity`, as every key here is. It is "" for a group that is within no other."""
    row: int


def _read_nests(
    bids: DataTable,
    found: _BidRows,
    limits: DataTable | None,
    named: Collection[tuple[str, str]],
    problems: Problems,
) -> dict[str, list[Nest]]:
    """By bidder. `named` has each bidder and group of the bids, even on a row with no value."""
    listed = {} if limits is None else _read_limits(limits, problems)
    members: dict[str, dict[str, dict[str, int]]] = defaultdict(dict)
    for (bidder, group), rows in found.items.items():
        if group:
            members[bidder][group] = rows
    used: dict[str, set[str]] = defaultdict(set)
    for bidder, group in named:
        used[bidder].add(identity(group))
    nests = {}
    for bidder in dict.fromkeys([*members, *listed]):
        own = members[bidder]
        stated = {name: found.limits.get((bidder, name)) for name in own}
        if limits is None or bidder not in listed:
            nests[bidder] = [_single_group(bids, name, own[name], stated[name]) for name in own]
            continue
        forest = _GroupForest(bids, limits, listed[bidder], problems)
        forest.add_unlisted(stated)
        if forest.is_sound(used.get(bidder)):
            nests[bidder] = forest.nests(own)
    return nests


def _single_group(
    bids: DataTable, group: str, rows: Mapping[str, int], stated: tuple[int, int] | None
) -> Nest:
    """Most bidders nest no groups, and a large file loads faster if they skip `_GroupForest`."""
    money = bids.columns["value"]
    values = {item: money[row] for item, row in rows.items()}
    return Nest(values, [GroupLimit(group, list(rows), stated[0] if stated else 1)])


def _read_limits(table: DataTable, problems: Problems) -> dict[str, dict[str, _LimitRow]]:
    listed: dict[str, dict[str, _LimitRow]] = defaultdict(dict)
    columns = (table.column(name) for name in ("bidder", "group", "limit", "within"))
    for row, (bidder, group, limit, within) in enumerate(zip(*columns, strict=True)):
        entry = _LimitRow(group, 1 if limit is None else limit, identity(within), row)
        if group and (first := listed[bidder].setdefault(identity(group), entry)) is not entry:
            problems.add(
                table.at(row, "group"),
                f"group {show(group)} already has a limit, in row {table.row_numbers[first.row]}. "
                "Keep one row: a group has one limit, and is within at most one other group.",
            )
    return listed


class _GroupForest:
    """One bidder's groups, each under the one that it is within. Each tree is a `Nest`."""

    def __init__(
        self, bids: DataTable, limits: DataTable, listed: dict[str, _LimitRow], problems: Problems
    ) -> None:
        self._bids, self._limits, self._problems = bids, limits, problems
        self._listed, self._groups = listed, dict(listed)
        self._defaulted: dict[str, str] = {}
        """The groups that were given no limit anywhere."""

    def add_unlisted(self, stated: Mapping[str, tuple[int, int] | None]) -> None:
        """`stated` has the limit that the bids give each of their groups, and its row there."""
        for name, limit in stated.items():
            if (entry := self._listed.get(key := identity(name))) is None:
                self._groups[key] = _LimitRow(name, limit[0] if limit else 1, "", -1)
                if limit is None:
                    self._defaulted[key] = name
            elif limit is not None and limit[0] != entry.most:
                self._problems.add(
                    self._bids.at(limit[1], "limit"),
                    f"group {show(name)} has the limit {limit[0]} here, but {entry.most} in "
                    f"{self._limits.at(entry.row, 'limit')}. Give it one limit.",
                )

    def is_sound(self, used: set[str] | None) -> bool:
        """`used` are the groups that the bidder's rows name, or None if it has no rows at all."""
        wider = {group.within for group in self._listed.values()}
        known = self._groups.keys() - self._defaulted.keys()
        for key, group in self._listed.items():
            if group.within and group.within not in known:
                name = self._limits.columns["within"][group.row]
                self._problems.add(
                    self._limits.at(group.row, "within"),
                    f"the group {show(name)} has no limit.{suggestion(name, known)} Correct the "
                    "name, or give that group a row of its own.",
                )
                return False
            if len(self._chain(key)) > NEST_DEPTH:
                self._problems.add(
                    self._limits.at(group.row, "within"),
                    f"from {show(group.name)}, the groups lie within one another in a circle, or "
                    f"more than {NEST_DEPTH} deep. Leave `within` blank for the widest.",
                )
                return False
            if used is not None and key not in used and key not in wider:
                self._report_empty(group)
        return True

    def _report_empty(self, group: _LimitRow) -> None:
        """An empty group within another is usual, as a period in which a student wants no course.

        It is reported only if it is within none, or if its name is near one that has no limit.
        """
        near = suggestion(group.name, self._defaulted.values())
        if near or not group.within:
            self._problems.unread(
                self._limits.at(group.row, "group"),
                f"no item is in the group {show(group.name)}, so its limit has no effect.{near} "
                "Name it as the `group` of some bids, or as `within` beside the groups that count "
                "towards it. Otherwise, delete the row.",
            )

    def _chain(self, key: str) -> list[str]:
        """The group and those around it, outwards. It stops once it is too long."""
        chain = [key]
        while len(chain) <= NEST_DEPTH and (entry := self._groups.get(key)) and entry.within:
            chain.append(key := entry.within)
        return chain

    def nests(self, members: Mapping[str, Mapping[str, int]]) -> list[Nest]:
        """`members` has, for each group, the row of the bids for each of its items."""
        rows: dict[str, dict[str, int]] = defaultdict(dict)
        limits: dict[str, dict[str, GroupLimit]] = defaultdict(dict)
        for name, items in members.items():
            chain = self._chain(identity(name))
            root = chain[-1]
            earlier = rows[root]
            for item in filter(earlier.__contains__, items):
                self._problems.add(
                    self._bids.at(items[item], "item"),
                    f"{show(item)} is also in row {self._bids.row_numbers[earlier[item]]}, and "
                    f"both count towards {show(self._groups[root].name)}. Keep only the row with "
                    "the narrowest group.",
                )
            rows[root] |= items
            for key in reversed(chain):
                group = self._groups[key]
                limit = limits[root].setdefault(key, GroupLimit(group.name, [], group.most))
                limit.items.extend(items)
        money = self._bids.columns["value"]
        return [
            Nest({item: money[row] for item, row in rows[root].items()}, [*limits[root].values()])
            for root in rows
        ]
