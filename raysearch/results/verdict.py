"""What is said of a run that has no intervals."""

from collections.abc import Mapping
from typing import Any

from raysearch.results.record import Record
from raysearch.support.digits import told_apart

_ONE_POINT = "Only one point is accepted so far, which gives no intervals:"


def lone_point(region: Record) -> tuple[str, dict[str, float]]:
    """A sentence, and the θ that it introduces."""
    if region.counts["accepted"]:
        return _ONE_POINT, region.parameter_values(region.accepted).iloc[0].to_dict()
    if (closest := region.closest) is None:
        return "No point has been accepted yet.", {}
    under = f" under a tolerance of {region.tolerance:g}" if region.tolerance else ""
    return f"No point is accepted{under}. {_nearness(closest)}:", closest["theta"]


def _nearness(closest: Mapping[str, Any]) -> str:
    """A ratio of 1 or less would read as an acceptance, so it is never quoted."""
    if closest["ratio"] <= 1:
        return "At the closest, the statistic is near its critical value or below it, so a longer search may succeed"
    about = "" if closest["of_full_test"] else "roughly "
    return f"At the closest, the statistic is {about}{told_apart(closest['ratio'], 1, 3)[0]} times its critical value"


def advice(region: Record) -> str | None:
    """The verdict's last words: what a user can do when the search has ended with nothing accepted."""
    if (verdict := region.verdict) is None:
        return None
    if verdict["suggested_tolerance"] is not None:
        where = "below" if region.estimate else "from `raysearch estimate`"
        return (
            f"To report this model as it is, use the estimates {where}, whose large-sample intervals allow for misfit. "
            f"The least test.tolerance found that would accept a point is {verdict['least_tolerance']:g}, where the "
            "model would barely fit. Change the model where it misses, or leave those moments out with "
            "test.omit_features, or allow the misfit in a sensitivity analysis: run with another --out and "
            f"--set test.statistic=moments --set test.tolerance={verdict['suggested_tolerance']:g}"
        ) + (" --set test.coverage=joint" if region.coverage == "each" else "")
    if region.job["test"]["statistic"] == "moments":
        return "A test with all its draws accepts this point. Raise search.first_point_tests, or start from it."
    return (
        "Moments alone accept a point that the search found. Either transport rejects it, or the search ended before "
        "testing it: look in `rejected`, and raise the budget or try test.statistic = 'moments'."
    )
