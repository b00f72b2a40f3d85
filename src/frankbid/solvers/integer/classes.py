"""Turn an objective's large money into a constant, by rows with small whole entries.

Large costs that nearly agree form a class. Once it is fixed how many columns of each class are 1,
only the differences within the classes and the small costs are left.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from frankbid.solvers.integer.highs import Costs, Row
from frankbid.solvers.integer.model import Cap, Model
from frankbid.solvers.pieces.base import ZERO, total
from frankbid.support.arrays import Floats

_LARGE = Decimal("1e-6")  # As a share of the largest cost. It is also the width of a class.
_MULTIPLE = 100  # Classes that are at most such multiples of one sum become one, so ties are few.
_CAP_CLASSES = 2  # With more, a cap can be reached in too many ways to try them all.


@dataclass(frozen=True)
class _Class:
    money: Decimal
    entries: list[tuple[int, int]]
    """Each column, and how many times it brings that money."""

    def count(self, x: Floats) -> int:
        return sum(round(x[column]) * times for column, times in self.entries)

    def at_least(self, count: int) -> Row:
        return [(column, -times) for column, times in self.entries], -count


@dataclass
class Held:
    """Wherever the rows hold, the objective's true value is `money` plus these costs."""

    rows: list[Row]
    money: Decimal
    costs: dict[int, Decimal]

    def add(self, costs: Iterable[tuple[int, Decimal]]) -> None:
        for column, cost in costs:
            self.costs[column] += cost

    def fix(self, classes: Iterable[_Class], x: Floats) -> None:
        for each in classes:
            self.rows += [(each.entries, each.count(x)), each.at_least(each.count(x))]
            self.money += each.money * each.count(x)


def large_columns(model: Model, costs: Costs) -> list[int]:
    """Those that `hold_large` needs to be whole, or none if it cannot help."""
    width, plain, caps = _parted(model, costs)
    if any(not 1 <= len(_classes(cap.costs, width)[0]) <= _CAP_CLASSES for cap in caps):
        return []
    large = [column for column, cost in plain.items() if abs(cost) > width]
    return [*large, *(column for cap in caps for column in cap.costs)]


def hold_large(model: Model, costs: Costs, x: Floats) -> Held:
    width, plain, caps = _parted(model, costs)
    classes, small = _classes(plain, width)
    held = Held([], ZERO, defaultdict(Decimal, small))
    held.fix(classes, x)
    for cap in caps:
        classes, small = _classes(cap.costs, width)
        room = cap.most - cap.constant - total(each.money * each.count(x) for each in classes)
        if room <= 0:
            # More of any class changes nothing, so ask only for counts that just reach the cap.
            for each in classes:
                spare = min(int(-room // each.money), each.count(x))
                room += spare * each.money
                held.rows.append(each.at_least(each.count(x) - spare))
            held.money += cap.most
            continue
        held.fix(classes, x)
        held.money += cap.constant
        clipped = {column: min(cost, room) for column, cost in small.items()}
        binds = total(clipped.values()) > room
        held.add(model.capped(Cap(clipped, ZERO, room)) if binds else clipped.items())
    return held


def _parted(model: Model, costs: Costs) -> tuple[Decimal, Costs, list[Cap]]:
    """The least money that is large, the large caps, and the costs that are not theirs."""
    width = _LARGE * max(map(abs, costs.values()), default=ZERO)
    plain, caps = dict(costs), []
    for column, cap in model.caps.items():
        if plain.get(column, ZERO) > width:
            del plain[column]
            caps.append(cap)
            for inner, cost in cap.outside.items():
                plain[inner] -= cost
    return width, plain, caps


def _classes(costs: Costs, width: Decimal) -> tuple[list[_Class], Costs]:
    """The classes of the costs past `width`, and the costs that are then left."""
    classes, small = list[_Class](), dict(costs)
    for size, column in sorted((abs(cost), c) for c, cost in costs.items() if abs(cost) > width):
        if not classes or size - classes[-1].money > width:
            classes.append(_Class(size, []))
        sign = 1 if costs[column] > 0 else -1
        classes[-1].entries.append((column, sign))
        small[column] -= sign * classes[-1].money
    unit = common_divisor(each.money for each in classes)
    if classes and classes[-1].money <= _MULTIPLE * unit:
        entries = [
            (c, sign * int(each.money // unit)) for each in classes for c, sign in each.entries
        ]
        return [_Class(unit, entries)], small
    return classes, small


def common_divisor(amounts: Iterable[Decimal]) -> Decimal:
    divisor = ZERO
    for amount in set(amounts):
        while amount:
            divisor, amount = abs(amount), divisor % amount
    return divisor
