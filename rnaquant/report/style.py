"""The look that all plots share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rnaquant.errors import InputError, OptionError, printable
from rnaquant.runtime import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BLUE, RED, GREY = COLOURS[0], COLOURS[1], "#9aa3ab"
SIZE = (4.6, 3.2)  # inches

_LONGEST_LABEL = 22


class NothingToPlotError(InputError):
    """The result lacks what this plot shows."""


def check_source(source: object, *kinds: type) -> None:
    if not isinstance(source, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise OptionError(f"this plot takes {names}, not {type(source).__name__}", remedy="Open a folder with `read`.")


def axes(ax: Axes | None, x: str = "", y: str = "") -> Axes:
    """The given axes, or those of a new pyplot figure, with these labels."""
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot").subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=x, ylabel=y)
    return ax


def label(name: str) -> str:
    """A user's name as text that matplotlib takes for no formula. A long one loses its middle."""
    text, half = printable(name), _LONGEST_LABEL // 2
    return (text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}").replace("$", r"\$")


def short_number(value: float, _position: object = None) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def log_axis(ax: Axes, which: str, values: NDArray[Any]) -> None:
    """With plain numbers and no minor ticks: matplotlib's own take most of the time that a plot needs."""
    least, most = max(float(values.min()), 1.0) / 1.2, max(float(values.max()), 2.0) * 1.2
    steps = (1,) if most > 100 * least else (1, 2, 5) if most > 5 * least else (1, 1.5, 2, 3, 4, 5, 6, 8)
    ticks = [tick for power in range(13) for step in steps if least <= (tick := step * 10**power) <= most]
    axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    axis.set_ticks([], minor=True)
    axis.set_ticks(ticks, [short_number(tick) for tick in ticks])
    ax.set(**{f"{which}lim": (least, most)})


def share_bars(ax: Axes | None, amounts: Mapping[str, float], of: str, good: int = 1) -> Axes:
    """A bar for each share of the total, with its percentage. The first `good` are blue."""
    if not (total := sum(amounts.values())):
        raise NothingToPlotError(f"there are no {of} to plot")
    ax, shares = axes(ax, f"% of {of}"), [100 * amount / total for amount in amounts.values()]
    bars = ax.barh(range(len(shares)), shares, 0.7, color=[BLUE if at < good else GREY for at in range(len(shares))])
    ax.bar_label(bars, ["<0.1%" if 0 < share < 0.05 else f"{share:.1f}%" for share in shares], padding=3)
    ax.set_yticks(range(len(shares)), [label(name) for name in amounts])
    ax.set_xticks([0, 25, 50, 75, 100])
    spare = max(0, 4 - len(shares)) / 2
    ax.set(xlim=(0, 122), ylim=(len(shares) - 0.4 + spare, -0.6 - spare))
    ax.spines["bottom"].set_bounds(0, 100)
    return ax


def spread_rows(count: int, most: int) -> NDArray[np.int64]:
    """At most `most` of `count` rows, evenly spaced, so that a page stays small."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
