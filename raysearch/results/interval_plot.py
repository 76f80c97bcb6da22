"""The figure of estimates with their intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raysearch.results.drawing import GREY, Picture, message, panels, plain
from raysearch.results.listing import Listing

_DRAWN = ["lower", "upper", "estimate_lower", "estimate_upper"]


def draw_intervals(listings: Mapping[str, Listing], labels: Mapping[str, str]) -> Picture:
    """A panel for each of the rows in `labels` that has an interval, with a line for each result.

    A dashed line marks an observed value.
    """
    names = [name for name in labels if any(name in listing.intervals.index for listing in listings.values())]
    if not names:
        return message("There are no intervals yet.")
    figure, grid = panels(len(names), 2.8, 0.75 + 0.22 * len(listings), 3)
    for name, axes in zip(names, grid, strict=True):
        numbers = np.vstack([listing.intervals[_DRAWN].reindex([name]) for listing in listings.values()])
        lines = _draw_panel(axes, numbers.astype(float))
        for listing in listings.values():
            for seen in filter(np.isfinite, listing.observed.get(name, ())):
                axes.axvline(seen, color="black", lw=1, ls="--")
        axes.set_title(plain(labels[name]), fontsize=9)
    legends = [
        f"{plain(name)}: {plain(listing.kind)}" if name else f"{plain(listing.kind)} intervals"
        for name, listing in listings.items()
    ]
    figure.legend(lines, legends, loc="outside lower center", ncols=min(len(listings), 2), frameon=False, fontsize=8)
    return figure


def _draw_panel(axes: Any, numbers: np.ndarray) -> list[Any]:
    """`numbers` has a row of the `_DRAWN` for each result. Returns their lines, for the legend."""
    finite = numbers[np.isfinite(numbers)] if np.isfinite(numbers).any() else np.zeros(1)
    room = 0.15 * (np.ptp(finite) or abs(finite[0]) or 1.0)
    shown = np.clip(numbers, finite.min() - room, finite.max() + room)

    lines = []
    for place, (ends, drawn) in enumerate(zip(numbers, shown, strict=True)):
        colour = f"C{place}"
        heights = [-place] * 2
        lines += axes.plot(drawn[:2], heights, color=colour, lw=1.5)
        axes.plot(drawn[2:], heights, color=colour, lw=5, marker="o", ms=5)
        for end, at, arrow in zip(ends, drawn, "<>", strict=False):
            axes.plot(at, -place, color=colour, marker=arrow if np.isinf(end) else "|", ms=6)

    if (shown < 0).any() and (shown > 0).any():
        axes.axvline(0, color=GREY, lw=0.8, zorder=0)
    axes.set(yticks=[], ylim=(0.4 - len(numbers), 0.6))
    axes.spines["left"].set_visible(False)
    return lines
