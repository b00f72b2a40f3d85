"""A solution as plain data, to be sealed before the seed exists and drawn afterwards."""

from dataclasses import dataclass
from typing import TypeVar

import msgspec
import numpy as np

from frankbid.auction import Auction
from frankbid.errors import InputError
from frankbid.market import Announcement
from frankbid.mechanisms.shared.pricing import Charge, Optimum, Shares
from frankbid.outcome import ByBidderAndItem

_Point = TypeVar("_Point")


class Stored(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The figures of an outcome that no seed changes. Mappings are by bidder.

    Of a mechanism whose `lottery` is only an estimate until the coins are known, that, the
    intensities and the gap are left out.
    """

    version: str
    digest: str
    guarantee: float | None
    expected_values: dict[str, float]
    expected_payments: dict[str, float]
    regret_bounds: dict[str, float]
    gap: float | None = None
    lottery: ByBidderAndItem | None = None
    intensities: ByBidderAndItem | None = None
    intensities_without: dict[str, ByBidderAndItem] | None = None

    def check_fits(self, auction: Auction) -> None:
        figures = (self.expected_values, self.expected_payments, self.regret_bounds)
        if self.digest != auction.digest or any(tuple(f) != auction.bidders for f in figures):
            raise self.misfit()

    def misfit(self) -> InputError:
        return InputError("the sealed results are not those of these bids under these rules.")

    def optimum(self, point: _Point) -> Optimum[_Point]:
        values = np.array(list(self.expected_values.values()))
        return Optimum(point, Shares(values), self.gap or 0.0, 0.0)

    def charges(self, records: dict[str, _Point]) -> list[Charge[_Point]]:
        """`records` has what was kept of the run without a bidder, for those who had one."""
        return [
            Charge(payment, self.regret_bounds[name], records.get(name))
            for name, payment in self.expected_payments.items()
        ]


@dataclass(frozen=True, kw_only=True)
class Sealed(Announcement):
    """An announcement whose bids have closed, and have been solved."""

    results: Stored
