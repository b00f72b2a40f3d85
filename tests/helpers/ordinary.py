"""Ordinary sales of any size, from a seed: amounts in cents, and nothing at an extreme.

Hypothesis's documents are tiny, and shrink towards 0 and 1. These have reserves near what an item
adds to a bid, shares well inside (0, 1), and enough copies for everybody to be served.
"""

import random

from tests.helpers.reference import subsets
from tests.helpers.strategies import build, document_of

KINDS = [
    "additive", "coverage", "chances", "reach", "top", "laminar", "transversal", "graphic",
    "linear", "table", "xor",
]  # fmt: skip
"""`chances` is coverage with shares below 1."""


def ordinary_sale(seed, kinds, **market):
    return build(ordinary_document(seed, kinds, **market))


def ordinary_document(
    seed, kinds, *, bidders=3, items=6, audience=False, reserves=False, supply=False, caps=False,
    limits=0,
):  # fmt: skip
    """The bidders take the kinds in turn. With `audience`, each also bids for reach.

    An audience table admits only `additive` and `reach` terms. Beside any other kind, reach is
    written out as coverage with chances. The last `limits` bidders have spending limits.
    """
    rng = random.Random(f"{seed} {kinds}")
    names = [f"lot {j:03}" for j in range(items)]
    segments = [f"s{k}" for k in range(items + items // 2)]
    bids, reach = {}, "reach" if {"additive", "reach"}.issuperset(kinds) else "chances"
    kinds = [reach if kind == "reach" else kind for kind in kinds]
    for i in range(bidders):
        own = dict.fromkeys([kinds[i % len(kinds)], *([reach] if audience else [])])
        bids[f"b{i}"] = [_term(rng, kind, names, segments) for kind in own]
    lots = [
        {
            "name": name,
            "supply": rng.randint(1, bidders + 1) if supply else 1,
            "reserve": round(rng.uniform(0, 12), 2) if reserves and rng.random() < 0.8 else 0,
        }
        for name in names
    ]
    document = document_of(lots, **bids)
    if reach == "reach" and (audience or reach in kinds):
        document["audience"] = {segment: _shares(rng, names) for segment in segments}
    if caps:
        uncapped = build(document).bids
        document["value_caps"] = {
            name: round(rng.uniform(0.1, 0.9) * uncapped[name].value(names), 2)
            for name in list(bids)[::2]
        }
    if limits:
        unlimited = build(document).bids
        document["spending_limits"] = {
            name: round(rng.uniform(0.1, 1.5) * unlimited[name].value(names) / bidders, 2)
            for name in list(bids)[-limits:]
        }
    return document


def _cents(rng):
    return round(rng.lognormvariate(2.3, 0.7), 2)


def _some(rng, names, most=5):
    return rng.sample(names, rng.randint(1, min(most, len(names))))


def _shares(rng, names):
    return {name: round(rng.uniform(0.05, 0.7), 2) for name in _some(rng, names)}


def _term(rng, kind, names, segments):
    if kind in ("coverage", "chances"):
        cover = _some if kind == "coverage" else _shares
        elements = [{"value": _cents(rng), "items": cover(rng, names)} for _ in segments]
        return {"kind": "coverage", "elements": elements}
    if kind == "reach":
        return {"kind": kind, "values": {s: _cents(rng) for s in segments if rng.random() < 0.8}}
    if kind == "xor":
        bundles = {frozenset(_some(rng, names, 4)) for _ in range(3)}
        listed = sorted(map(sorted, bundles))
        values = [round(len(bundle) * _cents(rng), 2) for bundle in listed]
        return {"kind": kind, "bundles": _bundles(listed, values)}
    if kind == "table":
        on, each, most = _some(rng, names, 4), rng.randint(5, 20), rng.randint(1, 3)
        listed = [sorted(bundle) for bundle in subsets(on)]
        return {
            "kind": kind,
            "bundles": _bundles(listed, [each * min(len(b), most) for b in listed]),
        }
    on = rng.sample(names, min(max(len(names) * 3 // 4, 1), 10))
    term = {"kind": kind, "values": {name: _cents(rng) for name in on}}
    if kind == "top":
        term["count"] = rng.randint(1, 3)
    elif kind == "laminar":
        nest = [(on, 3), (on[::2], 1), (on[1::2], 2)]
        term["limits"] = [{"items": members, "count": count} for members, count in nest]
    elif kind == "transversal":
        term["slots"] = {f"slot {k}": _some(rng, on) for k in range(3)}
    elif kind == "graphic":
        term["edges"] = {name: rng.sample("uvwxy", 2) for name in on}
    elif kind == "linear":
        term["vectors"] = {name: [rng.randint(-1, 2) for _ in range(3)] for name in on}
    return term


def _bundles(listed, values):
    return [{"items": items, "value": value} for items, value in zip(listed, values, strict=True)]


def loose_sale(seed, *, bidders=5, items=40, chance=0.82, noise=0.1):
    """Similar bidders on overlapping items, where the relaxation is far above any allocation."""
    rng = random.Random(seed)
    names = [f"s{j:03}" for j in range(items)]
    rows = [rng.sample(names, rng.randint(2, 5)) for _ in range(3 * items)]
    worth = {f"g{k}": _cents(rng) for k in range(len(rows))}
    bids = {
        f"b{i}": [
            {
                "kind": "reach",
                "values": {s: round(v * rng.lognormvariate(0, noise), 2) for s, v in worth.items()},
            }
        ]
        for i in range(bidders)
    }
    audience = {s: dict.fromkeys(row, chance) for s, row in zip(worth, rows, strict=True)}
    return build(document_of(names, **bids) | {"audience": audience})
