"""What is known of the region's projection on each pair of parameters."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError

from raysearch.errors import InputError, suggestion
from raysearch.results.drawing import BLUE, GREY, PALE, Picture, mark_if_unfinished, message, plain, tidy
from raysearch.results.record import Record

_MOST_POINTS = 3000
_MOST_PARAMETERS = 20


def corner(region: Record, parameters: Sequence[str] | None = None) -> Picture:
    """Rejected points are left out of a pair: another point with the same two values may well be accepted."""
    names = list(parameters or region.parameters[:_MOST_PARAMETERS])
    for name in set(names) - set(region.parameters):
        raise InputError(f"'{name}' is no free parameter of this run. {suggestion(name, region.parameters)}")
    points = region.accepted if len(region.accepted) else pd.concat([region.rejected, region.screens])
    if points.empty:
        return message("No point has been evaluated yet.")
    values = region.parameter_values(points)
    pad = (0.1 * (values.max() - values.min())).replace(0, 1.0)
    limits = {name: (values[name].min() - pad[name], values[name].max() + pad[name]) for name in names}
    cells = max(len(names) - 1, 1)
    side = min(max(1.5 * cells, 4.0), 17.0)
    crowded = cells > 6
    figure = Picture((side + 1.3, side + 1.1))
    grid = figure.add_gridspec(
        cells, cells, left=1.1 / (side + 1.3), bottom=1 / (side + 1.1), right=0.985, top=0.985, wspace=0.08, hspace=0.08
    )
    legend: dict[str, Any] = {}
    for column, row in itertools.combinations_with_replacement(range(cells), 2):
        across = names[column]
        up = names[row + 1] if len(names) > 1 else "p-value"
        axes = tidy(figure.add_subplot(grid[row, column]), 2 if crowded else 4, 6 if crowded else 8)
        if len(names) == 1:
            _draw_p_values(axes, region, across)
        elif len(region.accepted):
            _draw_pair(axes, values[[across, up]].to_numpy(), points["piece"].to_numpy(), region.is_traced(across, up))
        else:
            _dots(axes, values[[across, up]].to_numpy(), GREY, "not accepted")
        axes.set(xlim=limits[across], ylim=limits.get(up, (-0.02, 1.02)))
        style = {"fontsize": 7, "rotation": 35, "ha": "right"} if crowded else {"fontsize": 9}
        if row == cells - 1:
            axes.set_xlabel(plain(across), **style)
        else:
            axes.set_xticks([])
        if column == 0:
            axes.set_ylabel(plain(up), **style)
        else:
            axes.set_yticks([])
        legend |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(
        legend.values(), legend, loc="upper right", markerscale=2, framealpha=0.9, edgecolor="none", fontsize=9
    )
    return mark_if_unfinished(figure, region.state)


def _dots(axes: Any, points: np.ndarray, colour: str, label: str) -> None:
    shown = points[:: math.ceil(len(points) / _MOST_POINTS) or 1]
    axes.plot(*shown.T, ".", color=colour, markersize=3.5, markeredgewidth=0, label=label)


def _draw_p_values(axes: Any, region: Record, name: str) -> None:
    for tests, colour, label in ((region.rejected, GREY, "rejected"), (region.accepted, BLUE, "accepted")):
        _dots(axes, np.column_stack([region.parameter_values(tests)[name], tests["p_value"]]), colour, label)


def _draw_pair(axes: Any, points: np.ndarray, pieces: np.ndarray, traced: bool) -> None:
    label = "convex hull, traced" if traced else "convex hull of the points; not traced"
    corners = []
    for piece in np.unique(pieces):
        corners.append(hull(points[pieces == piece]))
        axes.fill(*corners[-1].T, facecolor=PALE, edgecolor=BLUE, lw=0.8, ls="-" if traced else ":", label=label)
    # Points inside lie along the search's tracks, and would be read as a shape.
    _dots(axes, np.vstack(corners), BLUE, "outermost accepted points")


def hull(points: np.ndarray) -> np.ndarray:
    """The corners of the points' convex hull, in order; for points on a line, its two ends."""
    spread = np.ptp(points, axis=0)
    try:
        return points[ConvexHull((points - points[0]) / np.where(spread > 0, spread, 1.0)).vertices]
    except QhullError:
        return points[np.lexsort(points.T)[[0, -1]]]
