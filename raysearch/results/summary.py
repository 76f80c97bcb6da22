"""A run in a few lines, as JSON, or as LaTeX."""

from typing import Any

import pandas as pd

from raysearch.results.record import Record
from raysearch.results.tables import fit_cells, heading, interval_cells, latex
from raysearch.search.endpoints import MOVING
from raysearch.support.progress import clock
from raysearch.support.rounding import rounded_up

_ENDINGS = {
    "settled": "no endpoint is still moving",
    "rounds": "all rounds are done; raise search.rounds to go on",
    "budget": "the budget is spent; raise search.max_tests to go on",
    "nothing accepted": "no accepted point was found; raise search.first_point_tests to look further",
}
INNER = "These are ranges over accepted points: the exact projections are at least this wide."
ONE_POINT = "Only one point is accepted so far, which gives no intervals:"
WORST_MOMENTS = 5
_ROOM = 1.25  # a tolerance this many times the least leaves room for a region


def headline(region: Record) -> str:
    """How the run stands, and what to do about it."""
    reason = region.status["reason"]
    if (region.state, reason) == ("finished", "settled") and (region.endpoints()["status"] == MOVING).any():
        return "Finished under an earlier rule for when an end has settled. Run the same command again to check them."
    return {
        "finished": f"Finished: {_ENDINGS.get(reason, reason)}.",
        "running": "Running.",
        "stopped": f"Stopped by {reason}. Run the same command again to resume.",
        "interrupted": "Interrupted: its driver is gone. Run the same command again to resume.",
        "failed": f"Failed: {reason}",
    }[region.state]


def counts_line(region: Record) -> str:
    """The numbers of evaluations, and their cost."""
    counts = [f"{count:,} {name}" for name, count in region.counts.items() if count or name in ("accepted", "rejected")]
    return f"{', '.join(counts)}; {clock(region.cpu_seconds)} of CPU."


def notes(region: Record) -> list[str]:
    """What goes under the table of intervals."""
    if not region.tolerance:
        return [INNER]
    return [
        INNER,
        f"The model may miss its moments by {region.tolerance:g} standard deviations an observation. If you chose that "
        "from these data, this is a sensitivity analysis, and the level does not hold.",
    ]


def lone_point(region: Record) -> tuple[str, dict[str, float]]:
    """While there are no intervals: a sentence, and the θ that it introduces."""
    if region.counts["accepted"]:
        return ONE_POINT, region.endpoints()["theta"].iloc[0]
    if (closest := region.closest) is None:
        return "No point has been accepted yet.", {}
    under = f" under a tolerance of {region.tolerance:g}" if region.tolerance else ""
    ratio = f"the statistic is about {closest['ratio']:.3g} times its critical value"
    return f"No point is accepted{under}. At the closest, {ratio}:", closest["theta"]


def advice(region: Record) -> str | None:
    """The verdict's last words: what a user can do when the search has ended with nothing accepted."""
    if (verdict := region.verdict) is None:
        return None
    least = verdict["least_tolerance"]
    if least <= region.tolerance:
        return (
            "Moments alone accept this point. Either transport rejects it, or the search ended before testing it: "
            "look in `rejected`, and raise the budget or try test.statistic = 'moments'."
        )
    return (
        f"The least test.tolerance found that would accept a point is {least:g}. Change the model where it misses, or "
        "leave those moments out with test.omit_features, or allow the misfit: run with another --out and "
        f"--set test.statistic=moments --set test.tolerance={rounded_up(_ROOM * least, 2):g}"
    )


def text(region: Record) -> str:
    """The run as `raysearch show` prints it."""
    lines = [headline(region), f"{region.path}: {counts_line(region)}", ""]
    if region.has_intervals:
        cells = interval_cells(region.projections())
        if truth := region.job["truth"]:
            cells.insert(2, "true", [f"{truth[name]:g}" if name in truth else "" for name in cells.index])
        lines.append(f"Projections of the {heading(region.job['test']['alpha'], region.tolerance)}")
        lines += [cells.rename_axis(None).to_string(), *notes(region)]
    else:
        sentence, theta = lone_point(region)
        lines += [sentence, *(f"  {name} = {value:.6g}" for name, value in theta.items())]
    if (closing := advice(region)) is not None:
        worst = fit_cells(region.fit().head(WORST_MOMENTS)).rename_axis(None).to_string()
        lines += ["", "The moments that miss most, in standard deviations:", worst, "", closing]
    return "\n".join(lines + [f"Warning: {warning}" for warning in region.warnings])


def _records(table: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("index")


def document(region: Record) -> dict[str, Any]:
    """The run as `raysearch show --json` prints it."""
    by_name = _records(region.projections())
    for (name, side), theta in region.endpoints()["theta"].items():
        by_name[name][f"{side}_theta"] = theta
    return {
        "path": region.path,
        "state": region.state,
        "reason": region.status["reason"],
        "counts": region.counts,
        "cpu_seconds": region.cpu_seconds,
        "tolerance": region.tolerance,
        "projections": by_name,
        "closest": region.closest,
        "best": region.best,
        "verdict": region.verdict,
        "warnings": region.warnings,
    }


def table_for_a_paper(region: Record) -> str:
    """The intervals in LaTeX, with the settings that a reader needs to repeat it."""
    test = region.job["test"]
    method = f"Statistic: {test['statistic']}; {test['draws']:,} draws; seed {region.job['seed']}"
    return latex(region.projections(), test["alpha"], region.tolerance, method)
