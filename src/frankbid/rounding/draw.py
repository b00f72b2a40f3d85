"""The draw: a pure function of the lottery and the seed."""

import numpy as np

from frankbid.market import Market
from frankbid.rounding.coins import coin
from frankbid.support.arrays import Flags, Floats, Indexes


def draw(market: Market, items: Indexes, chances: Floats, seed: str) -> Flags:
    """Which entries win. Entry k is a chance on item `items[k]`, and bidders come in name order.

    An item's chances lie end to end from 0, and copy c goes to the interval that holds coin + c.
    Counting the copies off means that no rounding error can oversell.
    """
    live = np.flatnonzero(chances)
    live = live[np.argsort(items[live], kind="stable")]
    supplies = market.supply.tolist()
    won = np.zeros(len(chances), bool)
    current, point, copy, end = -1, 0.0, 0, 0.0
    for k, item, chance in zip(
        live.tolist(), items[live].tolist(), chances[live].tolist(), strict=True
    ):
        if item != current:
            current, point, copy, end = item, coin("item", seed, market.items[item]), 0, 0.0
        end += chance
        if copy < supplies[item] and point + copy < end:
            won[k] = True
            copy += 1
    return won
