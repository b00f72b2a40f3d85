"""Choose at most k public projects truthfully, with frankbid's general framework.

Everyone shares the projects that are built, and each bidder has a coverage valuation. The relaxed
set is x in [0, 1]^m with a sum of at most k. The rounding makes k independent draws, each of which
picks project j with chance x_j / k. A need is then met with chance 1 − (1 − Σ x_j / k)^k, the sum
over the projects that meet it, and that is concave. The scheme is Dughmi's (arXiv 1103.0041).

The town, its districts and their values are invented. To try a town of 1,000 invented voters and 30
projects, run `python examples/public_projects.py 1000`.
"""

import sys
from collections.abc import Callable

import numpy as np

import frankbid as fb

Needs = list[tuple[float, list[str]]]
"""Each need's value, and the projects that would meet it."""


class AtMostK(fb.ConvexRounding[list[str]]):
    """The range. It knows the projects and k, and no bid."""

    def __init__(self, projects: list[str], k: int) -> None:
        self.projects, self.k = sorted(projects), k

    def start(self) -> np.ndarray:
        return np.zeros(len(self.projects))

    def project(self, x: np.ndarray) -> np.ndarray:
        """Lower all of x by the least amount that brings its clipped sum within k."""
        if np.clip(x, 0, 1).sum() <= self.k:
            return np.clip(x, 0, 1)
        corners = np.sort(np.concatenate([x, x - 1]))[::-1]
        sums = np.clip(x - corners[:, None], 0, 1).sum(axis=1)
        return np.clip(x - np.interp(self.k, sums, corners), 0, 1)

    def best_response(self, slopes: np.ndarray) -> np.ndarray:
        best = np.argsort(-slopes)[: self.k]
        x = np.zeros(len(slopes))
        x[best] = slopes[best] > 0
        return x

    def round(self, x: np.ndarray, coin: Callable[[str], float]) -> list[str]:
        ends = np.cumsum(x) / self.k
        picks = {np.searchsorted(ends, coin(f"draw {t}"), side="right") for t in range(self.k)}
        return [name for j, name in enumerate(self.projects) if j in picks]


def expected_value(scheme: AtMostK, needs: Needs) -> Callable:
    """One bidder's expected value under the scheme, with its gradient."""
    values = np.array([value for value, _ in needs], float)
    meets = np.array([[name in names for name in scheme.projects] for _, names in needs], float)
    meets = meets.reshape(len(needs), len(scheme.projects))

    shares, slopes = meets / scheme.k, values[:, None] * meets

    # Pricing calls this a few times for every two bidders, so it makes few calls of its own.
    def at(x: np.ndarray) -> tuple[float, np.ndarray]:
        missed = np.maximum(1.0 - shares.dot(x), 0.0)
        but_once = missed ** (scheme.k - 1)
        return values.dot(1.0 - but_once * missed), but_once.dot(slopes)

    return at


def choose(
    projects: list[str], k: int, bids: dict[str, Needs], progress: Callable | None = None
) -> fb.RoundingSolution:
    """`progress(stage, done, total)` is called as work proceeds."""
    scheme = AtMostK(projects, k)
    functions = {name: expected_value(scheme, needs) for name, needs in bids.items()}
    return fb.solve_rounding(scheme, functions, progress=progress)


def invented_voters(voters: int, projects: list[str], seed: int = 0) -> dict[str, Needs]:
    """Each has one to four needs, and one to three projects would meet each need."""
    random = np.random.default_rng(seed)
    appeal = random.lognormal(0, 0.5, len(projects))

    def need() -> tuple[float, list[str]]:
        meeting = random.choice(projects, random.integers(1, 4), False, appeal / appeal.sum())
        return random.lognormal(3, 0.7), meeting.tolist()

    return {f"voter {i}": [need() for _ in range(random.integers(1, 5))] for i in range(voters)}


PROJECTS = ["bridge", "clinic", "ferry", "library", "park", "pool"]
BIDS: dict[str, Needs] = {
    "East": [(90, ["bridge", "ferry"]), (40, ["park", "pool"])],
    "Harbour": [(50, ["ferry"]), (70, ["clinic"])],
    "Hill": [(60, ["library", "pool"]), (45, ["clinic"]), (20, ["bridge"])],
    "West": [(80, ["park", "pool"]), (35, ["library"])],
}


def show_progress(stage: str, done: float, total: float) -> None:
    print(f"\r{stage} {done / total:4.0%}", end="", file=sys.stderr, flush=True)


def main(voters: int | None = None) -> None:
    if voters is None:
        solution = choose(PROJECTS, 2, BIDS)
    else:
        projects = [f"project {j}" for j in range(30)]
        solution = choose(projects, 8, invented_voters(voters, projects), show_progress)
        print(file=sys.stderr)
    print(
        f"Expected welfare {solution.expected_welfare:.2f}, within {solution.gap:.1e} of the best"
    )
    for name, value in solution.expected_values.items():
        print(f"  {name:8} expects {value:6.2f} and pays {solution.expected_payments[name]:5.2f}")
    print("Built:", ", ".join(solution.draw("demo")))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
