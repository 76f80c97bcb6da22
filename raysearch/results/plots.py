"""Figures of a search's progress, of a model's fit, and of a study's power."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.results.drawing import BLUE, GREY, RED, Picture, mark_if_unfinished, message, panels, plain
from raysearch.results.misses import fit_sheet
from raysearch.results.record import Record

_MOST_OUTCOMES = 40


def endpoints(region: Record) -> Picture:
    """Each interval against the number of evaluations. A band that still widens at the right is not done."""
    trace = region.trace()
    if trace.empty:
        return message("No point is accepted, so there are no endpoints.")
    trace.loc[sum(region.counts.values())] = trace.iloc[-1]
    names = list(dict.fromkeys(name for name, _ in trace.columns))
    figure, grid = panels(len(names))
    for name, axes in zip(names, grid, strict=True):
        axes.fill_between(
            trace.index, trace[name, "lower"], trace[name, "upper"], step="post", color=BLUE, alpha=0.15, lw=0
        )
        axes.step(trace.index, trace[name].to_numpy(), where="post", color=BLUE, lw=1.2)
        axes.set_title(plain(name), fontsize=9)
    figure.supxlabel("evaluations", fontsize=9)
    return mark_if_unfinished(figure, region.state)


def statistic(region: Record) -> Picture:
    """The observed statistic among its draws."""
    if region.diagnosis is None:
        return message("No θ has been diagnosed yet.")
    figure, (axes,) = panels(1, 6.5, 2.6)
    draws = np.array(region.diagnosis["draws"])
    spread = max(np.ptp(draws), 1e-6 * draws.max(), 1e-9)
    axes.hist(
        draws,
        np.linspace(draws.min(), draws.min() + spread, 25),
        color=GREY,
        edgecolor=GREY,
        label="simulated statistics",
    )
    axes.axvline(
        region.diagnosis["statistic"],
        color=RED,
        label=f"observed {region.diagnosis.get('name', 'transport')} statistic",
    )
    axes.set_ylabel("draws", fontsize=9)
    axes.legend(frameon=False, fontsize=8)
    return figure


def outcomes(region: Record) -> Picture:
    """Observed means against the range that the model gives, with outcomes of one kind in one panel."""
    table = region.outcomes().head(_MOST_OUTCOMES)
    if table.empty:
        return message("No θ has been diagnosed yet.")
    kinds = table.groupby(lambda name: name.split(" ")[0], sort=False)
    figure, grid = panels(len(kinds), 3.3, 0.7 + 0.3 * kinds.size().max(), 3)
    for (_, rows), axes in zip(kinds, grid, strict=True):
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
        axes.set_yticks(places, list(map(plain, rows.index)))
        axes.set_ylim(len(rows) - 0.5, -0.5)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def fit(region: Record, count: int) -> Picture:
    """The moments that miss most, as bars, with their observed and predicted values beside them."""
    table = region.fit().head(count)
    if table.empty:
        return message("The fit has not been computed yet.")
    figure, (axes,) = panels(1, 9.5, 0.6 + 0.24 * len(table))
    places = np.arange(len(table))
    reach = 1.1 * max(table["miss"].abs().max(), 3.0)
    axes.axvspan(-2, 2, color=GREY, alpha=0.3, lw=0)
    axes.axvline(0, color=GREY, lw=0.8)
    axes.barh(places, table["miss"], 0.6, color=np.where(table["miss"].abs() > 3, RED, BLUE))
    axes.set_yticks(places, list(map(plain, table.index)))
    axes.set(xlim=(-reach, reach), ylim=(len(table) - 0.5, -0.5))
    axes.set_xlabel("observed less predicted, in standard deviations (shaded: within 2)", fontsize=9)
    values = axes.secondary_yaxis("right")
    cells = fit_sheet(table).cells
    values.set_yticks(places, cells["observed"] + " against " + cells["predicted"], fontsize=8)
    values.tick_params(length=0)
    values.spines["right"].set_visible(False)
    return figure


def power_curves(table: pd.DataFrame, varied: Sequence[str]) -> Picture:
    """Rejection rates against the first true parameter that a study varies, with two standard errors."""
    if not varied:
        raise InputError("A power plot needs true values that vary. Add a [study.truth] table.")
    keys = [key for key in ("n", "design", "selection", "level", *varied[1:]) if key == "n" or table[key].nunique() > 1]
    groups = table.groupby(keys, sort=False)
    figure, grid = panels(len(groups), 4.6, 3.1, 3)
    for (values, cells), axes in zip(groups, grid, strict=True):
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
                label=plain(variant),
            )
        axes.axhline(1 - cells["level"].iloc[0], color=GREY, ls=":")
        axes.set_title(
            plain(", ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True))), fontsize=9
        )
        axes.set(xlabel=plain(varied[0].replace("_", " ", 1)), ylabel="rejection rate", ylim=(-0.03, 1.03))
    axes.legend(frameon=False, fontsize=8)
    return figure
