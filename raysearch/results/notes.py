"""What goes with every table of a run, in whatever form: how it was computed, and all that limits its meaning."""

from raysearch.job.settings import unused_design
from raysearch.results.listing import WARNING, level, omission_note, specification_notes
from raysearch.results.record import Record
from raysearch.search.endpoints import MOVING
from raysearch.support.notes import prefixed

_GUARANTEES = {"joint": "are projections of a confidence region, and hold jointly", "each": "hold one at a time,"}
_INNER = {
    "joint": "These are ranges over accepted points: the exact projections are at least this wide.",
    "each": "Each holds by itself, not jointly. They come from a search: the exact ones are at least this wide.",
}
_HULL = (
    "Each end is the further out of two. Finite-sample ends {} at any sample size if the model is right. They come "
    "from a search, so the exact ones are at least as far out."
)


def notes(region: Record, with_estimates: bool = True) -> list[str]:
    """The notes and then the warnings, each on one line. Without estimates, they are those of the projections."""
    estimate = region.estimate if with_estimates else None
    kind = _HULL.format(_GUARANTEES[region.coverage]) if estimate else _INNER[region.coverage]
    found = [_method(region), _progress(region), kind if region.has_intervals else None]
    found += [*(estimate.method if estimate else [])]
    found += specification_notes(region.job.get("selection"), region._unreported)
    found += [unused_design(region.job.get("estimate", {})), *_changes_of_level(region)]
    return [*filter(None, found), *(prefixed(WARNING, warning) for warning in region.warnings)]


def _method(region: Record) -> str:
    test = region.job["test"]
    count = region.observations
    size = f"{region.manifest['fingerprint']['rows']:,} rows of data" if count is None else f"{count:,} observations"
    return f"Statistic: {test['statistic']}; {test['draws']:,} draws; seed {region.job['seed']}; {size}."


def _progress(region: Record) -> str | None:
    if region.state != "finished":
        how = {"running": "is still running", "failed": "failed"}.get(region.state, f"was {region.state}")
        return f"The search is unfinished: it {how}, so the region may be much larger than what it has found."
    if not region.counts["accepted"]:
        return "The search found no accepted point, so the data may reject the model."
    statuses = region.endpoints()["status"]
    if moving := (statuses == MOVING).sum():
        return f"The search is unfinished: {moving} of {len(statuses)} ends were still moving when it ended."
    return None


def _changes_of_level(region: Record) -> list[str]:
    test = region.job["test"]
    found = []
    if region.tolerance:
        found.append(
            f"The model may miss its moments by {region.tolerance:g} standard deviations an observation. If that was "
            "chosen from these data, this is a sensitivity analysis, and the level does not hold. Chosen in advance, "
            f"it gives a level of {level(test['alpha'])} for that wider hypothesis."
        )
    if omitted := test["omit_features"]:
        found.append(omission_note(omitted))
    if test["rank"] == "paper":
        found.append(
            f"The critical value is the paper's order statistic, so the level can be below {level(test['alpha'])} by "
            f"up to 1 in {test['draws'] + 1:,}."
        )
    return found
