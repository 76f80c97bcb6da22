"""A run as it prints, and as JSON."""

import dataclasses
import math
from typing import Any

import pandas as pd

from raysearch.results.listing import FINITE_SAMPLE, LARGE_SAMPLE, UNFINISHED, Listing, held_parameters, hull, level
from raysearch.results.misses import worst_moments
from raysearch.results.notes import notes
from raysearch.results.record import Record
from raysearch.results.rendering import Sheet, records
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


def listing(region: Record, with_estimates: bool = True) -> Listing:
    """The run for its tables. Without estimates, they have the finite-sample intervals alone."""
    estimate = region.estimate if with_estimates else None
    caption, heading, kind = _with_estimates(region) if estimate else _of_projections(region)
    return Listing(
        region.intervals() if estimate or not region.estimate else hull(region.projections(), None),
        caption,
        heading,
        kind if region.state == "finished" else UNFINISHED,
        notes(region, with_estimates),
        held_parameters(region.job["parameters"]),
        region.job["truth"],
        "no interval yet" if region.counts["accepted"] else "no accepted point",
        region.observations,
        estimate.p_value if estimate else math.nan,
        {name: estimate.theta[name] if estimate else math.nan for name in region._unreported},
    )


def _with_estimates(region: Record) -> tuple[str, str, str]:
    """The caption, heading and kind. A tolerance may have been chosen from the data, so it claims no level."""
    percent = level(region.job["test"]["alpha"])
    if not region.has_intervals:
        kind = f"{percent} {LARGE_SAMPLE}"
        return f"Estimates, each with a {kind} interval", f"{kind} interval", kind
    if region.tolerance:
        under = f"under a tolerance of {region.tolerance:g}"
        return f"Estimates, each with an interval {under}", f"Interval {under}", f"tolerance {region.tolerance:g}"
    return f"Estimates, each with a {percent} interval", f"{percent} interval", f"{percent} hull, {region.coverage}"


def _of_projections(region: Record) -> tuple[str, str, str]:
    """The caption, heading and kind of the finite-sample intervals."""
    percent = level(region.job["test"]["alpha"])
    kind = f"{percent} {FINITE_SAMPLE}, {region.coverage}" if region.has_intervals else "none"
    if region.coverage == "each":
        interval = f"{percent} {FINITE_SAMPLE} interval"
        return f"{interval}s, one at a time", f"{interval}, by itself", kind
    name = f"{percent} confidence region"
    if region.tolerance:
        name = f"region under a tolerance of {region.tolerance:g}"
        kind = f"tolerance {region.tolerance:g}"
    return f"Projections of the {name}", f"{name}, projected", kind


def parts(region: Record, table: Sheet) -> list[Sheet | str]:
    """The run as `raysearch show` prints it, around its `table`."""
    table = dataclasses.replace(table, notes=())
    found: list[Sheet | str] = [headline(region), f"{region.path}: {counts_line(region)}"]
    if region.has_intervals:
        return [*found, table, *notes(region)]

    sentence, theta = lone_point(region)
    values = pd.DataFrame({"value": [f"{value:.6g}" for value in theta.values()]}, list(theta))
    found.append(Sheet(values, sentence) if theta else sentence)
    if (closing := advice(region)) is not None:
        found += [worst_moments(region.fit()), closing]
    if region.estimate:
        found.append(table)
    return [*found, *notes(region)]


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
