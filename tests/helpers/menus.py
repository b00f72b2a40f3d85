"""near-vcg's relaxation and menus, straight from their definitions. Nothing here imports frankbid.

Every independent set of a matroid is a column, and each curve is met by tangents until it is flat.
A bid with a spending limit is paced from its multiple in `thresholds`, by default 1.
"""

import itertools
import math
from collections import defaultdict

from scipy import sparse
from scipy.optimize import linprog

from tests.helpers.reference import independent, subsets, term_value


class Menus:
    def __init__(self, document, thresholds=None):
        listed = [i if isinstance(i, dict) else {"name": i} for i in document["items"]]
        self.supply = {item["name"]: item.get("supply", 1) for item in listed}
        self.reserve = {item["name"]: item.get("reserve", 0) for item in listed}
        self.document, self.audience = document, document.get("audience")
        self.caps, self.thresholds = document.get("value_caps", {}), thresholds or {}
        self.limits = {
            k: limit
            for k, limit in document.get("spending_limits", {}).items()
            if limit < self.value(k, self.supply)
        }

    def value(self, bidder, bundle):
        terms = self.document["bids"][bidder]
        value = sum(term_value(term, set(bundle), self.audience) for term in terms)
        return min(value, self.caps.get(bidder, math.inf))

    def paced_value(self, k, bundle):
        """What a whole bundle counts for in a rival's price."""
        if k not in self.limits:
            return self.value(k, bundle)
        limit, terms = self.limits[k], self.document["bids"][k]
        lists = [min(limit, term_value(t, set(bundle))) for t in terms if "bundles" in t]
        others = min(self._plain(k, bundle), sum(min(limit, self._plain(k, [j])) for j in bundle))
        return self._paced(k, min(self.caps.get(k, math.inf), sum(lists) + others))

    def _plain(self, k, bundle):
        terms = [term for term in self.document["bids"][k] if "bundles" not in term]
        return sum(term_value(term, set(bundle), self.audience) for term in terms)

    def _paced(self, k, value):
        threshold = self.limits[k] * self.thresholds.get(k, 1)
        return value if value <= threshold else threshold * (1 + math.log(value / threshold))

    def best_whole(self, absent=None, gone=()):
        """As `best`, over every whole allocation."""
        items = list(self.supply)
        reached = {tuple(self.supply[j] - (j in gone) for j in items): 0.0}
        for k in self.document["bids"].keys() - {absent}:
            nets = [
                (T, self.paced_value(k, T) - sum(map(self.reserve.get, T))) for T in subsets(items)
            ]
            before, reached = reached, defaultdict(lambda: -math.inf)
            for (copies, welfare), (bundle, net) in itertools.product(before.items(), nets):
                left = tuple(c - (j in bundle) for j, c in zip(items, copies, strict=True))
                if min(left) >= 0:
                    reached[left] = max(reached[left], welfare + net)
        return max(reached.values())

    def price(self, bidder, bundle, whole=False):
        best = self.best_whole if whole else self.best
        cost = best(bidder) - best(bidder, bundle)
        return cost + sum(self.reserve[j] for j in bundle)

    def best_utility(self, bidder):
        whole = self.best(bidder)
        return max(
            self.value(bidder, T) - sum(map(self.reserve.get, T)) - whole + self.best(bidder, T)
            for T in subsets(list(self.supply))
        )

    def best(self, absent=None, gone=()):
        """R without a bidder, and with one copy fewer of some items."""
        self._rows, self._curves, objective = [], [], defaultdict(float, none=0.0)
        present = [k for k in self.document["bids"] if k != absent and self.limits.get(k) != 0]
        self._ceilings = {}
        for k in present:
            for name, amount in self._bid(k).items():
                objective[name] += amount
            for j, reserve in self.reserve.items():
                objective[k, j] -= reserve
        for j, copies in self.supply.items():
            self._rows.append(({(k, j): 1 for k in present}, copies - (j in gone)))
        while True:
            names = list(dict.fromkeys([*objective, *(n for row, _ in self._rows for n in row)]))
            matrix = sparse.csr_array([[row.get(n, 0) for n in names] for row, _ in self._rows])
            found = linprog(
                [-objective[n] for n in names], matrix, [b for _, b in self._rows], bounds=(0, 1),
                options={"primal_feasibility_tolerance": 1e-10},
            )  # fmt: skip
            point, count = dict(zip(names, found.x, strict=True)), len(self._rows)
            for share, rates in self._curves:
                at = sum(a * point[x] for x, a in rates.items())
                if point[share] > 1 - (slope := math.exp(-at)) + 1e-8:
                    row = {x: -slope * a for x, a in rates.items()}
                    self._rows.append((row | {share: 1}, 1 - slope - slope * at))
            for k, most in self._ceilings.items():
                value = most * point[k,]
                if most * point[k, "paced"] > (paced := self._paced(k, value)) + 1e-8:
                    slope = min(self.limits[k] * self.thresholds.get(k, 1) / value, 1)
                    self._rows.append(
                        ({(k, "paced"): most, (k,): -slope * most}, paced - slope * value)
                    )
            if len(self._rows) == count:
                return -found.fun

    def _bid(self, k):
        """V as {variable: coefficient}."""
        cap, terms = self.caps.get(k, math.inf), self.document["bids"][k]
        listed, others, clip = defaultdict(float), defaultdict(float), self.limits.get(k, cap)
        for t, term in enumerate(terms):
            into = listed if "bundles" in term else others
            for name, amount in self._term(k, t, term, clip):
                into[name] += amount
        if clip == math.inf:
            return listed | others
        alone = {(k, j): min(clip, self._plain(k, [j])) for j in self.supply}
        cap = min(cap, sum(listed.values()) + sum(alone.values()))
        for rest in (others, alone):
            self._rows.append(({n: -a for n, a in (listed | rest).items()} | {(k,): cap}, 0))
        if k not in self.limits:
            return {(k,): cap}
        self._ceilings[k] = cap
        self._rows.append(({(k, "paced"): 1, (k,): -1}, 0))
        return {(k, "paced"): cap}

    def _term(self, k, t, term, cap):
        match term["kind"]:
            case "additive":
                return [((k, j), value) for j, value in term["values"].items()]
            case "coverage":
                return self._elements(k, t, [(e["value"], e["items"]) for e in term["elements"]])
            case "reach":
                rows = [(value, self.audience[s]) for s, value in term["values"].items()]
                return self._elements(k, t, rows)
            case "table" | "xor":
                offers = [(b["items"], min(b["value"], cap)) for b in term["bundles"]]
            case _:
                sets = [s for s in subsets(list(term["values"])) if independent(term, s)]
                offers = [(s, sum(map(term["values"].get, s))) for s in sets]
        self._rows.append(({(k, t, b): 1 for b in range(len(offers))}, 1))
        for j in self.supply:
            users = {(k, t, b): 1 for b, (items, _) in enumerate(offers) if j in items}
            self._rows.append((users | {(k, j): -1}, 0))
        return [((k, t, b), value) for b, (_, value) in enumerate(offers)]

    def _elements(self, k, t, elements):
        for e, (value, row) in enumerate(elements):
            chances = row if isinstance(row, dict) else dict.fromkeys(row, 1)
            self._rows.append(({(k, j): -q for j, q in chances.items()} | {(k, t, e): 1}, 0))
            if set(chances.values()) - {1}:
                rates = {(k, j): -math.log1p(-q) if q < 1 else 40 for j, q in chances.items()}
                self._curves.append(((k, t, e), rates))
            yield (k, t, e), value
