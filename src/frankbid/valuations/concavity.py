"""Which tables the lotteries accept: submodular, with negative semidefinite discrete Hessians.

The first gives the welfare guarantee (Lemma 4.2), and the second gives concavity (Definition 4.4,
Claim 4.6). Many valid tables meet both with equality, so the test uses whole numbers.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

from frankbid.errors import InputError
from frankbid.support.control import checkpoint
from frankbid.support.display import show, show_bundle

_WHY = (
    "The lottery's guarantees need diminishing returns of a regular kind, and complements and "
    "budgets can break them. Restate the bid, for example as `top` or `coverage`, or use "
    '`mechanism="vcg"` or `mechanism="near-vcg"`.'
)


def check_table(table: Sequence[int], names: Sequence[str], money: Callable[[int], str]) -> None:
    """`table[mask]` is a bundle's value in whole units, where bit j stands for `names[j]`."""
    masks = sorted(range(len(table)), key=int.bit_count)
    accepted: set[tuple[tuple[int, ...], ...]] = set()
    failure = None
    for mask in masks:
        checkpoint()
        base = table[mask]
        others = [j for j in range(len(names)) if not mask >> j & 1]
        gains = [table[mask | 1 << j] - base for j in others]
        overlap = tuple(
            tuple(
                one + two + base - table[mask | 1 << j | 1 << k]
                for k, two in zip(others, gains, strict=True)
            )
            for j, one in zip(others, gains, strict=True)
        )
        if overlap in accepted:
            continue
        held = show_bundle(name for j, name in enumerate(names) if mask >> j & 1)
        for a, b in combinations(range(len(others)), 2):
            if overlap[a][b] < 0:
                together = gains[a] + gains[b] - overlap[a][b]
                raise InputError(
                    f"it is not submodular: added to the bundle {held}, items "
                    f"{show(names[others[a]])} and {show(names[others[b]])} are worth "
                    f"{money(gains[a])} and {money(gains[b])} apart, but {money(together)} "
                    f"together. {_WHY}"
                )
        if failure is None and not _semidefinite(overlap):
            involved = show_bundle(names[j] for j, gain in zip(others, gains, strict=True) if gain)
            failure = (
                f"at the bundle {held}, its discrete Hessian over the items {involved} is not "
                f"negative semidefinite, so expected welfare is not concave. {_WHY}"
            )
        accepted.add(overlap)
    if failure is not None:
        raise InputError(failure)


def _semidefinite(matrix: Sequence[Sequence[int]]) -> bool:
    """Whether a symmetric matrix is positive semidefinite, by Bareiss's elimination."""
    rows, previous = [list(row) for row in matrix], 1
    while rows:
        (pivot, *first), *rest = rows
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        if pivot == 0:
            rows = [row[1:] for row in rest]
            continue
        rows = [
            [(pivot * a - row[0] * b) // previous for a, b in zip(row[1:], first, strict=True)]
            for row in rest
        ]
        previous = pivot
    return True
