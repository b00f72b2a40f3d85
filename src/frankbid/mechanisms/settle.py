"""Choose the optimum and charge every bidder. The per-bidder solves are independent."""

from concurrent.futures import ThreadPoolExecutor, as_completed

from frankbid.control import Control
from frankbid.mechanisms.pricing import Charge, MaximalInRange, Optimum, P, R, charge
from frankbid.mechanisms.settings import Settings


def settle(
    problem: MaximalInRange[P, R], settings: Settings, control: Control
) -> tuple[Optimum[P], list[Charge[R]]]:
    chosen = problem.maximise(control)
    bidders = range(len(chosen.shares.values))
    control.report("Pricing", 0, len(bidders))
    if settings.jobs == 1:
        charges = []
        for bidder in bidders:
            charges.append(charge(problem, chosen, bidder, control))
            control.report("Pricing", len(charges), len(bidders))
        return chosen, charges
    with ThreadPoolExecutor(settings.jobs) as pool:
        try:
            futures = [pool.submit(charge, problem, chosen, bidder, control) for bidder in bidders]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                control.report("Pricing", done, len(bidders))
        except BaseException:
            control.cancel()
            pool.shutdown(wait=False, cancel_futures=True)
            raise
    return chosen, [future.result() for future in futures]
