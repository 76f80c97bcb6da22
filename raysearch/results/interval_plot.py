"""The figure of estimates with their intervals."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from raysearch.results.drawing import GREY, Picture, message, panels, plain

_DRAWN = ["lower", "upper", "estimate_lower", "estimate_upper"]


def draw_intervals(tables: Mapping[str, pd.DataFrame], kinds: Mapping[str, str]) -> Picture:
    """A panel for each row of the tables, with a line for each table. `kinds` says what each one's intervals are."""
    rows = next(iter(tables.values())).index
    if rows.empty:
        return message("There are no intervals yet.")
    figure, grid = panels(len(rows), 2.8, 0.75 + 0.22 * len(tables), 3)
    for place, (name, axes) in enumerate(zip(rows, grid, strict=True)):
        own = np.array([table[_DRAWN].iloc[place] for table in tables.values()], dtype=float)
        finite = own[np.isfinite(own)] if np.isfinite(own).any() else np.zeros(1)
        room = 0.15 * (np.ptp(finite) or abs(finite[0]) or 1.0)
        shown = np.clip(own, finite.min() - room, finite.max() + room)
        for line, (label, ends, drawn) in enumerate(zip(tables, own, shown, strict=True)):
            legend = plain(f"{label}: {kinds[label]}" if label else f"{kinds[label]} intervals") if not place else None
            axes.plot(drawn[:2], [-line] * 2, color=f"C{line}", lw=1.5, label=legend)
            axes.plot(drawn[2:], [-line] * 2, color=f"C{line}", lw=5, marker="o", ms=5)
            for end, at, arrow in zip(ends, drawn, "<>", strict=False):
                axes.plot(at, -line, color=f"C{line}", marker=arrow if np.isinf(end) else "|", ms=6)
        if (shown < 0).any() and (shown > 0).any():
            axes.axvline(0, color=GREY, lw=0.8, zorder=0)
        axes.set(yticks=[], ylim=(0.4 - len(tables), 0.6))
        axes.spines["left"].set_visible(False)
        axes.set_title(plain(name), fontsize=9)
    figure.legend(loc="outside lower center", ncols=min(len(tables), 2), frameon=False, fontsize=8)
    return figure
