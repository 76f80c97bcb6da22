"""A run in a few lines, or as JSON."""

from typing import TYPE_CHECKING, Any

from raysearch.progress import clock
from raysearch.results.tables import interval_cells

if TYPE_CHECKING:
    from raysearch.results.region import Region

_ENDINGS = {
    "settled": "no endpoint is still moving",
    "rounds": "all rounds are done; raise search.rounds to go on",
    "budget": "the budget is spent; raise search.max_tests to go on",
    "nothing accepted": "no accepted point was found; raise search.first_point_tests to look further",
}
INNER = "These are ranges over accepted points: the exact projections are at least this wide."


def headline(region: "Region") -> str:
    reason = region.status["reason"]
    return {
        "finished": f"Finished: {_ENDINGS.get(reason, reason)}.",
        "running": "Running.",
        "stopped": f"Stopped by {reason}. Run the same command again to resume.",
        "interrupted": "Interrupted: its driver is gone. Run the same command again to resume.",
        "failed": f"Failed: {reason}",
    }[region.state]


def counts_line(region: "Region") -> str:
    counts = [f"{count:,} {name}" for name, count in region.counts.items() if count or name in ("accepted", "rejected")]
    return f"{', '.join(counts)}; {clock(region.cpu_seconds)} of CPU."


def nothing_accepted(region: "Region") -> str:
    closest = region.closest
    if closest is None:
        return "No point has been accepted yet."
    return (
        f"No point is accepted. At the closest, the statistic is about {closest['ratio']:.3g} times its critical value:"
    )


def text(region: "Region") -> str:
    lines = [headline(region), f"{region.path}: {counts_line(region)}", ""]
    if region.counts["accepted"]:
        cells = interval_cells(region.projections())
        if truth := region.job["truth"]:
            cells.insert(2, "true", [f"{truth[name]:g}" if name in truth else "" for name in cells.index])
        lines.append(f"Projections of the {100 * (1 - region.job['test']['alpha']):.4g}% confidence region")
        lines += [cells.rename_axis(None).to_string(), INNER]
    else:
        lines.append(nothing_accepted(region))
        lines += [f"  {name} = {value:.6g}" for name, value in (region.closest or {}).get("theta", {}).items()]
    return "\n".join(lines + [f"Warning: {warning}" for warning in region.warnings])


def document(region: "Region") -> dict[str, Any]:
    projections = region.projections().astype(object)
    by_name = projections.where(projections.notna(), None).to_dict("index")
    for (name, side), theta in region.endpoints()["theta"].items():
        by_name[name][f"{side}_theta"] = theta
    return {
        "path": region.path,
        "state": region.state,
        "reason": region.status["reason"],
        "counts": region.counts,
        "cpu_seconds": region.cpu_seconds,
        "projections": by_name,
        "closest": region.closest,
        "warnings": region.warnings,
    }
