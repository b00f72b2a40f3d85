"""How long a method should run before it asks for the next certificate."""

_CALL_LINKS = (
    100_000_000  # Keeps one compiled call short, so that Ctrl-C and time limits are prompt.
)
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 512


class Pacing:
    def __init__(self, rounds: int) -> None:
        self._rounds = rounds
        self.optimism = 1.5
        """The sweeps' own estimate of the gap, over the certified gap."""

    def rounds(self, links: int) -> int:
        """Doubling, so that certificates take a vanishing share of a long solve."""
        rounds = min(self._rounds, max(_CALL_LINKS // (links + 1), _LEAST_ROUNDS))
        self._rounds = min(2 * self._rounds, _MOST_ROUNDS)
        return rounds

    def learn(self, estimate: float, gap: float) -> None:
        if gap > 0:
            self.optimism = min(max(estimate / gap, 0.1), 8.0)
