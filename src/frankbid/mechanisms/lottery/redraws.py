"""How welfare and revenue would vary if the same lottery were drawn again."""

import numpy as np

from frankbid.mechanisms.lottery.problem import LotteryProblem
from frankbid.mechanisms.shared.record import Redraws
from frankbid.outcome import ByBidderAndItem, Outcome
from frankbid.support.arrays import Floats

_MOST, _LEAST, _LEAST_RERUNS = 1_000, 100, 4
_WORK = 30_000_000  # Pairs evaluated, over all the draws of one kind.


def redraw(problem: LotteryProblem, outcome: Outcome) -> Redraws:
    """With fixed seeds, so that a report repeats."""
    bidders = problem.market.bidders
    random, rows = np.random.default_rng(0), [outcome.bidders[name] for name in bidders]
    count = int(np.clip(_WORK // (len(problem.welfare.pairs) + 10 * len(rows)), _LEAST, _MOST))
    values, cost = _sample(problem, outcome.intensities or {}, count, random)
    welfare = values.sum(axis=1)
    revenue = np.full(count, outcome.expected_revenue)
    if outcome.payments == "proportional":
        rates = [row.expected_payment / (row.expected_value or 1) for row in rows]
        revenue = values @ np.array(rates)
    elif outcome.payments == "sampled":
        revenue[:] = 0
        reruns = outcome.intensities_without or {}
        # With many bidders each run without one is drawn fewer times, and those are resampled.
        few = int(
            np.clip(_WORK // (len(problem.welfare.pairs) * len(reruns) + 1), _LEAST_RERUNS, count)
        )
        for name, table in reruns.items():
            others, own_cost = _sample(problem, table, few, random)
            without = random.choice(others.sum(axis=1), count) - own_cost
            revenue += without - (welfare - values[:, bidders.index(name)] - cost)
    return Redraws(welfare, revenue)


def _sample(
    problem: LotteryProblem, table: ByBidderAndItem, count: int, random: np.random.Generator
) -> tuple[Floats, float]:
    """Draws by bidders of the value won, and the lottery's terms for the reserves."""
    pairs, limits = problem.welfare.pairs, problem.range
    x = problem.by_pair(table)[0]
    live = pairs.by_item[x[pairs.by_item] > 0]
    items = pairs.item[live]
    # Only a coin's place within its unit matters, so the items' intervals can follow one another.
    chances = limits.chances(x[live], items)
    ends = np.cumsum(chances)
    values = np.empty((count, pairs.bidder_count))
    for k in range(count):
        coins, won = random.random(pairs.item_count)[items], np.zeros(len(pairs))
        won[live] = np.ceil(ends - coins) > np.ceil(ends - chances - coins)
        values[k] = problem.welfare.evaluate(won)[0]
    return values, float(np.sum((limits.reserve / limits.rate)[items] * x[live]))
