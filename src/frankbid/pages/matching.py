"""No page and no bill is written for an outcome that fails its checks."""

from frankbid.analysis.verify import Verification, examine
from frankbid.auction import Auction
from frankbid.errors import InputError
from frankbid.mechanisms.dispatch import within
from frankbid.outcome import Outcome
from frankbid.pages.words import everyday, everyday_fault
from frankbid.support.control import Control


class MismatchError(InputError):
    """The fault is the outcome's, so a caller that knows its file can name it."""


def require_match(auction: Auction, outcome: Outcome) -> list[str]:
    """Make the checks that need no solve, at the outcome's own tolerance, and return the remarks.

    Only a solve shows that a payment and its expected payment were not changed together.
    """
    return remarks_of(within(Control(), auction, lambda: examine(auction, outcome, 1.0, 1, None)))


def remarks_of(checked: Verification) -> list[str]:
    """Raises if it failed."""
    if not checked.passed:
        fault = everyday_fault(checked.failures[0])
        raise MismatchError(
            f"the outcome does not match the auction ({fault}), so nothing was written. Give the "
            "auction that was run, or see `frankbid verify`."
        )
    return list(map(everyday, checked.remarks))
