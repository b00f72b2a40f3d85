"""Components and neighbours, by SciPy. It is imported late, since few auctions need it."""

from collections.abc import Collection, Iterable

import numpy as np

from frankbid.support.arrays import Ints, rows_of, starts_of
from frankbid.support.control import checkpoint


def labels_of(sets: Ints, members: Ints, count: int) -> Ints:
    """For each of `count` nodes, a label that it shares with the nodes it is connected to.

    Node `members[t]` is in the set numbered `sets[t]`, and a set connects all of its members.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = count + int(sets.max(initial=-1)) + 1
    graph = sparse.coo_array((np.ones(len(sets), bool), (count + sets, members)), (size, size))
    return connected_components(graph, directed=False)[1][:count].astype(np.int64)


def places_of(sets: Ints, members: Ints, count: int) -> Ints:
    """For each node, its place in an order that keeps the members of a set near each other."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = count + int(sets.max(initial=-1)) + 1
    ends = np.append(count + sets, members), np.append(members, count + sets)
    graph = sparse.csr_array((np.ones(2 * len(sets), bool), ends), (size, size))
    return np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))[:count]


def label_sets(sets: Iterable[Collection[int]]) -> dict[int, int]:
    """`labels_of` for sets of any integers. It labels every member."""
    numbers: dict[int, int] = {}
    lengths, members = [], []
    for one in sets:
        checkpoint()
        lengths.append(len(one))
        members += [numbers.setdefault(member, len(numbers)) for member in one]
    labels = labels_of(rows_of(starts_of(lengths)), np.array(members, np.int64), len(numbers))
    return dict(zip(numbers, labels.tolist(), strict=True))
