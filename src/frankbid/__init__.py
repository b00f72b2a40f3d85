"""Auctions in which bidding one's true values is the best strategy.

This list is the whole public API. Names load on first use, so that `frankbid --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from frankbid.errors import FrankbidError, InputError, InputWarning, UncertifiedError
from frankbid.version import __version__

if TYPE_CHECKING:
    from frankbid.auction import Auction
    from frankbid.formats.files import load, load_outcome, save
    from frankbid.market import Audience, Item
    from frankbid.mechanisms.dispatch import check, run, solve
    from frankbid.mechanisms.framework import ConvexRounding, RoundingSolution, solve_rounding
    from frankbid.mechanisms.solution import Solution
    from frankbid.outcome import BidderOutcome, Outcome
    from frankbid.valuations import (
        Additive,
        Coverage,
        Graphic,
        Laminar,
        Linear,
        Matroid,
        Oracle,
        Reach,
        Table,
        Top,
        Transversal,
        Valuation,
        Xor,
    )

__all__ = [
    "Additive",
    "Auction",
    "Audience",
    "BidderOutcome",
    "ConvexRounding",
    "Coverage",
    "FrankbidError",
    "Graphic",
    "InputError",
    "InputWarning",
    "Item",
    "Laminar",
    "Linear",
    "Matroid",
    "Oracle",
    "Outcome",
    "Reach",
    "RoundingSolution",
    "Solution",
    "Table",
    "Top",
    "Transversal",
    "UncertifiedError",
    "Valuation",
    "Xor",
    "__version__",
    "check",
    "load",
    "load_outcome",
    "run",
    "save",
    "solve",
    "solve_rounding",
]

_HOMES = {
    "mechanisms.framework": "ConvexRounding RoundingSolution solve_rounding",
    "auction": "Auction",
    "formats.files": "load load_outcome save",
    "market": "Audience Item",
    "mechanisms.dispatch": "check run solve",
    "mechanisms.solution": "Solution",
    "outcome": "BidderOutcome Outcome",
    "valuations": "Additive Coverage Graphic Laminar Linear Matroid Oracle Reach Table Top "
    "Transversal Valuation Xor",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"frankbid.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'frankbid' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
