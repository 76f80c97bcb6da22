"""Figures. They are built without pyplot, so they need no display and hold no global state."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from raysearch.errors import InputError, suggestion

if TYPE_CHECKING:
    from raysearch.results.region import Region

BLUE, PALE, GREY, RED = "#1f5fa8", "#bcd9f5", "#a9aeb5", "#c0392b"
_MOST_POINTS = 3000
_MOST_IN_A_CORNER = 20
_MOST_OUTCOMES = 40


class Picture(Figure):
    """A Matplotlib figure that shows itself in a notebook."""

    def png(self, dpi: float = 110) -> bytes:
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a name in a script that the font lacks
            self.savefig(image, format="png", dpi=dpi)
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def _plain(name: object) -> str:
    """Matplotlib would read what stands between dollar signs as mathematics."""
    return str(name).replace("$", r"\$")


def _tidy(axes: Any, ticks: int = 4, size: float = 8) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=size, length=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(ticks))
        axis.get_offset_text().set_fontsize(size)
    return axes


def _message(text: str) -> Picture:
    figure = Picture((6, 1))
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def _panels(
    count: int, width: float = 2.5, height: float = 1.9, most_columns: int = 4
) -> tuple[Picture, Iterator[Any]]:
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    figure = Picture((max(width * columns, 5), height * rows + 0.4), layout="constrained")
    return figure, (_tidy(figure.add_subplot(rows, columns, place + 1)) for place in range(count))


def _thinned(points: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A sample that keeps each parameter's extremes."""
    if len(points) <= _MOST_POINTS:
        return points
    extremes = [*points[list(names)].idxmin(), *points[list(names)].idxmax()]
    return points.loc[[*points.sample(_MOST_POINTS, random_state=0).index, *extremes]]


def corner(region: "Region", parameters: Sequence[str] | None = None) -> Picture:
    """Accepted points over rejected ones, for each pair of parameters."""
    names = list(parameters or region.parameters[:_MOST_IN_A_CORNER])
    for name in set(names) - set(region.parameters):
        raise InputError(f"'{name}' is no free parameter of this run. {suggestion(name, region.parameters)}")
    accepted = _thinned(region.accepted, names)
    outside, label = (
        (region.rejected, "rejected") if len(accepted) or region.screens.empty else (region.screens, "screened")
    )
    outside, framed = _thinned(outside, names), accepted if len(accepted) > 1 else pd.concat([outside, accepted])
    if framed.empty:
        return _message("No point has been evaluated yet.")
    pad = (0.25 * (framed[names].max() - framed[names].min())).replace(0, 1.0)
    limits = {name: (framed[name].min() - pad[name], framed[name].max() + pad[name]) for name in names}
    likely = region.screens[region.screens["margin"] < 0]
    likely = _thinned(likely, names) if len(accepted) and len(names) > 1 else likely[:0]
    layers = (outside, GREY, label), (likely, PALE, "screened, likely inside"), (accepted, BLUE, "accepted")
    cells = max(len(names) - 1, 1)
    dot = (2.5 if len(accepted) > 1000 else 4.0) + 3 / cells
    side = min(max(1.5 * cells, 4.0), 17.0)
    figure = Picture((side + 1.3, side + 1.1))
    grid = figure.add_gridspec(
        cells, cells, left=1.1 / (side + 1.3), bottom=1 / (side + 1.1), right=0.985, top=0.985, wspace=0.08, hspace=0.08
    )
    pairs = [(row, column) for row in range(cells) for column in range(row + 1)]
    for row, column in pairs:
        across, up = names[column], names[row + 1] if len(names) > 1 else "p_value"
        axes = _tidy(figure.add_subplot(grid[row, column]), 2 if cells > 6 else 4, 6 if cells > 6 else 8)
        for points, colour, kind in layers:
            if len(points):
                heights = points.get(up, np.zeros(len(points)))
                axes.plot(points[across], heights, ".", color=colour, markersize=dot, markeredgewidth=0, label=kind)
        axes.set(xlim=limits[across], ylim=limits.get(up, (-0.02, 1.02)))
        style = {"fontsize": 7, "rotation": 35, "ha": "right"} if cells > 6 else {"fontsize": 9}
        axes.set_xlabel(_plain(across), **style) if row == cells - 1 else axes.set_xticks([])
        axes.set_ylabel(_plain(up), **style) if column == 0 else axes.set_yticks([])
    figure.legend(*axes.get_legend_handles_labels(), loc="upper right", markerscale=2, framealpha=0.9, edgecolor="none")
    return figure


def endpoints(region: "Region") -> Picture:
    """Each interval against the number of evaluations. A band that still widens at the right is not done."""
    trace = region.trace()
    if trace.empty:
        return _message("No point is accepted, so there are no endpoints.")
    trace.loc[sum(region.counts.values())] = trace.iloc[-1]
    names = list(dict.fromkeys(name for name, _ in trace.columns))
    figure, panels = _panels(len(names))
    for name, axes in zip(names, panels, strict=True):
        axes.fill_between(
            trace.index, trace[name, "lower"], trace[name, "upper"], step="post", color=BLUE, alpha=0.15, lw=0
        )
        axes.step(trace.index, trace[name].to_numpy(), where="post", color=BLUE, lw=1.2)
        axes.set_title(_plain(name), fontsize=9)
    figure.supxlabel("evaluations", fontsize=9)
    return figure


def statistic(region: "Region") -> Picture:
    if region.diagnosis is None:
        return _message("No θ has been diagnosed yet.")
    figure, (axes,) = _panels(1, 6.5, 2.6)
    draws = np.array(region.diagnosis["draws"])
    spread = max(np.ptp(draws), 1e-6 * draws.max(), 1e-9)
    axes.hist(
        draws,
        np.linspace(draws.min(), draws.min() + spread, 25),
        color=GREY,
        edgecolor=GREY,
        label="simulated statistics",
    )
    axes.axvline(region.diagnosis["statistic"], color=RED, label="observed statistic")
    axes.set_ylabel("draws", fontsize=9)
    axes.legend(frameon=False, fontsize=8)
    return figure


def outcomes(region: "Region") -> Picture:
    """Observed means against the range that the model gives, with outcomes of one kind in one panel."""
    table = region.outcomes().head(_MOST_OUTCOMES)
    if table.empty:
        return _message("No θ has been diagnosed yet.")
    kinds = table.groupby(lambda name: name.split(" ")[0], sort=False)
    figure, panels = _panels(len(kinds), 3.3, 0.7 + 0.3 * kinds.size().max(), 3)
    for (_, rows), axes in zip(kinds, panels, strict=True):
        places = np.arange(len(rows))
        axes.hlines(
            places,
            rows["simulated_lower"],
            rows["simulated_upper"],
            color=GREY,
            lw=8,
            capstyle="round",
            label="simulated",
        )
        axes.plot(rows["observed"], places, "D", color=RED, markersize=4, label="observed")
        axes.set_yticks(places, list(map(_plain, rows.index)))
        axes.set_ylim(len(rows) - 0.5, -0.5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def power_curves(table: pd.DataFrame, varied: Sequence[str]) -> Picture:
    """Rejection rates against the first true parameter that a study varies, with two standard errors."""
    if not varied:
        raise InputError("A power plot needs true values that vary. Add a [study.truth] table.")
    keys = [key for key in ("n", "design", "selection", "level", *varied[1:]) if key == "n" or table[key].nunique() > 1]
    groups = table.groupby(keys, sort=False)
    figure, panels = _panels(len(groups), 4.6, 3.1, 3)
    for (values, cells), axes in zip(groups, panels, strict=True):
        dashes = itertools.cycle(["-", "--", "-.", ":"])  # curves can coincide
        for variant, curve in cells.sort_values(varied[0], kind="stable").groupby("variant", sort=False):
            axes.errorbar(
                curve[varied[0]],
                curve["rejection_rate"],
                2 * curve["standard_error"],
                marker=".",
                ls=next(dashes),
                lw=1.3,
                elinewidth=0.6,
                label=_plain(variant),
            )
        axes.axhline(1 - cells["level"].iloc[0], color=GREY, ls=":")
        axes.set_title(
            _plain(", ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True))), fontsize=9
        )
        axes.set(xlabel=_plain(varied[0].replace("_", " ", 1)), ylabel="rejection rate", ylim=(-0.03, 1.03))
    axes.legend(frameon=False, fontsize=8)
    return figure
