"""Charts as inline SVG. They hold numbers and the currency, and no bidder's or item's name."""

import io
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from frankbid.support.arrays import Floats
from frankbid.support.money import Money

_BLUE, _ORANGE, _GREY = "#2b6cb0", "#c05621", "#8a94a0"
_LONGEST_TICK = 1e15
_STYLE: Any = {
    "svg.fonttype": "none",
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.usetex": False,
}


def value_against_payment(
    values: Sequence[float], payments: Sequence[float], money: Money
) -> Markup:
    def draw(axes: Any) -> None:
        top = max(*values, *payments, 0) or 1
        axes.plot(
            [0, top], [0, top], color=_GREY, linestyle="--", linewidth=1, label="pays all of it"
        )
        many = len(values) > 100
        axes.scatter(
            values,
            payments,
            s=10 if many else 36,
            alpha=0.4 if many else 0.85,
            color=_BLUE,
            linewidths=0,
        )
        axes.set(xlabel=_titled("Value won", money), ylabel=_titled("Payment", money))
        axes.legend(loc="upper left")

    return _svg("Each bidder's payment against the value won", draw)


def sold_shares(shares: Sequence[float]) -> Markup:
    def draw(axes: Any) -> None:
        axes.hist(
            100 * np.clip(shares, 0, 1), bins=np.linspace(0, 100, 21), color=_BLUE, rwidth=0.9
        )
        axes.set(xlabel="Chance that a copy sells (%)", ylabel="Items")
        axes.yaxis.get_major_locator().set_params(integer=True)

    return _svg("Items by their chance of selling", draw)


def spread(name: str, samples: Floats, drawn: float, money: Money) -> Markup:
    def draw(axes: Any) -> None:
        low, high = min(samples.min(), drawn), max(samples.max(), drawn)
        pad = 0.02 * max(abs(high), abs(low)) or 1 if high - low <= 1e-9 * abs(high) else 0
        axes.hist(samples, bins=np.linspace(low - pad, high + pad, 26), color=_BLUE, rwidth=0.9)
        axes.axvline(drawn, color=_ORANGE, linewidth=2, label="this sale")
        axes.set(xlabel=_titled(name, money), ylabel="Redraws")
        axes.margins(y=0.2)
        axes.legend(loc="upper left")

    return _svg(f"{name} over redraws", draw)


def _titled(title: str, money: Money) -> str:
    """Matplotlib would read a pair of dollar signs as a formula."""
    return money.heading(title).replace("$", r"\$")


def _tick(number: float, _: object) -> str:
    """Never a power of ten, which a seller would have to multiply out."""
    return f"{Decimal(f'{number:.10g}'):,f}" if abs(number) < _LONGEST_TICK else f"{number:.3g}"


def _svg(title: str, draw: Callable[[Any], None]) -> Markup:
    with rc_context(_STYLE | {"svg.hashsalt": title}):
        figure = Figure(figsize=(4.4, 3), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        long = max(len(_tick(tick, None)) for tick in axes.get_xticks()) > 6
        axes.locator_params(nbins=3 if long else 5)
        axes.xaxis.set_major_formatter(_tick)
        axes.yaxis.set_major_formatter(_tick)
        text = io.StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", text.getvalue().partition("<svg")[2])
    # Matplotlib's own style rule would reach the whole page, and its group ids would repeat.
    svg = re.sub(r'<style.*?</style>|(?<=<g) id="[^"]*"', "", svg, flags=re.DOTALL)
    return Markup('<svg role="img" aria-label="{}"').format(title) + Markup(svg)
