"""A run in a few lines, as JSON, or as LaTeX."""

from collections.abc import Mapping, Sequence
from typing import Any

from raysearch.results import interval_table
from raysearch.results.notes import notes
from raysearch.results.record import Record
from raysearch.results.tables import (
    UNFINISHED,
    chosen,
    headings,
    interval_cells,
    latex,
    level,
    records,
    worst_moments_text,
)
from raysearch.results.verdict import advice, lone_point
from raysearch.search.endpoints import MOVING
from raysearch.support.progress import clock

_ENDINGS = {
    "settled": "no endpoint is still moving",
    "rounds": "all rounds are done; raise search.rounds to go on",
    "budget": "the budget is spent; raise search.max_tests to go on",
    "nothing accepted": "no accepted point was found; raise search.first_point_tests to look further",
}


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


def _kind_of_interval(region: Record) -> str:
    percent = level(region.job["test"]["alpha"])
    if not region.has_intervals:
        return f"{percent} large-sample interval"
    return f"interval under a tolerance of {region.tolerance:g}" if region.tolerance else f"{percent} interval"


def guarantee(region: Record) -> str:
    """Of the table of `intervals()`, in a few words."""
    percent = level(region.job["test"]["alpha"])
    if region.state != "finished":
        return UNFINISHED
    if not region.has_intervals:
        return f"{percent} large-sample" if region.estimate else "none"
    if region.tolerance:
        return f"tolerance {region.tolerance:g}"
    return f"{percent} {'hull' if region.estimate else 'finite-sample'}, {region.coverage}"


def estimates_caption(region: Record) -> str:
    """Of the table of `intervals()`."""
    return (
        f"Estimates, each with {'an' if region.tolerance and region.has_intervals else 'a'} {_kind_of_interval(region)}"
    )


def text(region: Record) -> str:
    """The run as `raysearch show` prints it."""
    lines = [headline(region), f"{region.path}: {counts_line(region)}", ""]
    if region.has_intervals and region.estimate:
        lines += [estimates_caption(region), interval_table.text(region.intervals(), region.job["truth"])]
    elif region.has_intervals:
        cells = interval_cells(region.projections())
        if truth := region.job["truth"]:
            cells.insert(2, "true", [f"{truth[name]:g}" if name in truth else "" for name in cells.index])
        lines.append(headings(region.job["test"])[0])
        lines.append(cells.rename_axis(None).to_string())
    else:
        sentence, theta = lone_point(region)
        lines += [sentence, *(f"  {name} = {value:.6g}" for name, value in theta.items())]
    if (closing := advice(region)) is not None:
        lines += ["", worst_moments_text(region.fit()), "", closing, ""]
    if region.estimate and not region.has_intervals:
        lines += [estimates_caption(region), interval_table.text(region.intervals(), region.job["truth"]), ""]
    return "\n".join(lines + notes(region))


def document(region: Record) -> dict[str, Any]:
    """The run as `raysearch show --json` prints it."""
    by_name = records(region.projections())
    for (name, side), theta in region.endpoints()["theta"].items():
        by_name[name][f"{side}_theta"] = theta
    return {
        "path": region.path,
        "state": region.state,
        "reason": region.status["reason"],
        "counts": region.counts,
        "cpu_seconds": region.cpu_seconds,
        "observations": region.observations,
        "tolerance": region.tolerance,
        "coverage": region.coverage,
        "projections": by_name,
        "intervals": records(region.intervals()),
        "estimate": region.estimate and region.estimate.to_dict(),
        "closest": region.closest,
        "best": region.best,
        "verdict": region.verdict,
        "warnings": region.warnings,
        "notes": notes(region),
    }


def table_for_a_paper(
    region: Record, rows: Sequence[str] | None = None, labels: Mapping[str, str] | None = None
) -> str:
    """The intervals in LaTeX, with all their notes."""
    return latex(chosen(region.projections(), rows, labels), headings(region.job["test"])[1], notes(region, False))


def table_with_estimates(
    region: Record, rows: Sequence[str] | None = None, labels: Mapping[str, str] | None = None
) -> str:
    """The table of `intervals()` in LaTeX, with all its notes."""
    table = chosen(region.intervals(), rows, labels)
    return interval_table.latex(table, _kind_of_interval(region).capitalize(), notes(region))
