"""The seller's choices, as `registry.settings_of` checks them. None may depend on a bid."""

from dataclasses import dataclass
from typing import Any

DEFAULT_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Settings:
    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    time_limit: float | None
    jobs: int
    executor: Any = None
