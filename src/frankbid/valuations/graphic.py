"""Items that are edges of a network: an edge that closes a cycle adds nothing."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Self

from frankbid.errors import InputError
from frankbid.support.amounts import Amount
from frankbid.support.arrays import Flags
from frankbid.support.display import show
from frankbid.support.json_text import json_list, json_object, quoted
from frankbid.support.names import check_name
from frankbid.valuations.elimination import independent_subsets
from frankbid.valuations.fields import Money, TermRecord
from frankbid.valuations.rank import EnumeratedRank, described


class GraphicTerm(TermRecord, tag="graphic"):
    values: dict[str, Money]
    edges: dict[str, tuple[str | int, str | int]]


class Graphic(EnumeratedRank):
    """A bundle is worth its best forest. Edges are {item: (node, node)}; node 7 is node "7"."""

    kind = "graphic"
    record = GraphicTerm

    def __init__(
        self, values: Mapping[str, Amount], edges: Mapping[str, Sequence[str | int]]
    ) -> None:
        self._set_values(values, described(edges, values, "edge"))
        self.edges = [_checked(edges[item], item) for item in self.items]

    def excluding(self, items: Collection[str]) -> Self:
        values, edges = self._values_excluding(items), zip(self.items, self.edges, strict=True)
        return type(self)(values, {item: edge for item, edge in edges if item in values})

    def fields(self) -> dict[str, str]:
        lists = (json_list(map(quoted, edge)) for edge in self.edges)
        return {**super().fields(), "edges": json_object(self.items, lists)}

    def greedy(self, order: Iterable[int]) -> list[int]:
        """Kruskal's rule. It asks after every edge, so finished components would not serve."""
        from scipy.cluster.hierarchy import DisjointSet

        order = list(order)
        trees = DisjointSet(node for j in order for node in self.edges[j])
        return [j for j in order if trees.merge(*self.edges[j])]

    def circuits(self, order: list[int]) -> Iterable[Collection[int]]:
        """Each edge outside a spanning forest, with the path that it closes."""
        forest = self.greedy(order)
        neighbours = defaultdict(list)
        for j in forest:
            first, second = self.edges[j]
            neighbours[first].append((second, j))
            neighbours[second].append((first, j))
        depth: dict[str, int] = {}
        up: dict[str, tuple[str, int]] = {}
        for root in neighbours:
            queue = [] if root in depth else [root]
            depth.setdefault(root, 0)
            for node in queue:
                for other, j in neighbours[node]:
                    if other not in depth:
                        depth[other], up[other] = depth[node] + 1, (node, j)
                        queue.append(other)
        for j in sorted(set(order).difference(forest)):
            (low, high), cycle = self.edges[j], [j]
            while low != high:
                if depth[low] < depth[high]:
                    low, high = high, low
                low, edge = up[low]
                cycle.append(edge)
            yield cycle

    def parallel_key(self, item: int, component: list[int]) -> Hashable:
        return self.edges[item]

    def independent_sets(self, component: list[int]) -> Flags:
        nodes = sorted({node for j in component for node in self.edges[j]})
        ends = (self.edges[j] for j in component)
        return independent_subsets([{nodes.index(a): 1, nodes.index(b): -1} for a, b in ends])


def _checked(edge: object, item: str) -> tuple[str, str]:
    if isinstance(edge, str) or not isinstance(edge, Collection) or len(edge) != 2:
        raise InputError(f"the edge of item {show(item)} must be a list of two nodes.")
    names = (str(node) if hasattr(node, "__index__") else node for node in edge)
    first, second = sorted(check_name(name, f"a node of item {show(item)}") for name in names)
    return first, second
