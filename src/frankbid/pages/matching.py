"""No page and no bill is written for an outcome that fails its checks."""

from frankbid.analysis.verify import examine
from frankbid.auction import Auction
from frankbid.errors import InputError
from frankbid.mechanisms.dispatch import within
from frankbid.mechanisms.registry import settings_of
from frankbid.outcome import Outcome
from frankbid.pages.words import everyday, everyday_fault
from frankbid.support.control import Control


class MismatchError(InputError):
    """The fault is the outcome's, so a caller that knows its file can name it."""


def require_match(auction: Auction, outcome: Outcome, control: Control | None) -> list[str]:
    """Check it at its own tolerance, and return the remarks. With no `control`, nothing is solved.

    Only a solve shows that a payment and its expected payment were not changed together.
    """
    jobs = settings_of().jobs
    checked = within(
        control or Control(), auction, lambda: examine(auction, outcome, 1.0, jobs, control)
    )
    if not checked.passed:
        fault = everyday_fault(checked.failures[0])
        raise MismatchError(
            f"the outcome does not match the auction ({fault}), so nothing was written. Give the "
            "auction that was run, or see `frankbid verify`."
        )
    return list(map(everyday, checked.remarks))
