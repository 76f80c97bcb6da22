"""What any result gives its tables: a tidy frame of intervals, and all that must stand beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from raysearch.job.settings import rule_in_words
from raysearch.search.endpoints import UNBOUNDED

FINITE_SAMPLE = "finite-sample"
LARGE_SAMPLE = "large-sample"
UNFINISHED = "unfinished"
WARNING = "Warning: "
OUTWARD = {"lower": -1.0, "upper": 1.0}  # the sign of a step away from the estimate
NUMBERS = ["estimate", "estimate_lower", "estimate_upper", "lower", "upper"]
COLUMNS = [*NUMBERS, "lower_basis", "upper_basis", "lower_status", "upper_status"]
_MOST_NAMED = 6


@dataclass(frozen=True)
class Listing:
    """One result, as its tables and plots need it.

    Attributes:
        intervals: A row for each free parameter, combination and quantity, with the `COLUMNS`.
        caption: A title for the table.
        heading: What an interval is, to head its column.
        kind: The same in a few words, for a comparison or a legend.
        notes: Sentences on the method and its limits, and then the warnings.
        held: For each parameter that is not free: its value, or the name of the one that it is tied to.
        truth: Any true values, of simulated data.
        missing: What to say of a row that has no interval.
        observations: The size of the sample, if it is known.
        p_value: Of the large-sample test of the model's fit, or NaN.
        included: The estimate, or NaN, of each free parameter that gets no interval.
        observed: For a table of the fit: the least and the greatest value of each row that the data allow.
        row_heading: What the rows are.
    """

    intervals: pd.DataFrame
    caption: str
    heading: str
    kind: str
    notes: Sequence[str]
    held: Mapping[str, float | str] = field(default_factory=dict)
    truth: Mapping[str, float] = field(default_factory=dict)
    missing: str = "no interval"
    observations: int | None = None
    p_value: float = math.nan
    included: Mapping[str, float] = field(default_factory=dict)
    observed: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    row_heading: str = "Parameter"


def held_parameters(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, float | str]:
    """`Listing.held`, from a job's resolved `[parameters]`."""
    return {name: keys[key] for name, keys in settings.items() for key in ("fixed", "same_as") if key in keys}


def hull(projections: pd.DataFrame, estimates: pd.DataFrame | None) -> pd.DataFrame:
    """For each row, the shortest interval that holds both the finite-sample and the large-sample one.

    A projection of no width is no interval, and an end that is apparently unbounded is infinite.
    """
    table = pd.DataFrame(columns=COLUMNS) if estimates is None else estimates
    table = table.reindex(projections.index).astype(object)
    for name, projection in projections[projections["lower"] < projections["upper"]].iterrows():
        for side, sign in OUTWARD.items():
            status = projection[f"{side}_status"]
            end = sign * math.inf if status == UNBOUNDED else projection[side]
            is_inside = sign * table.at[name, side] > sign * end
            if not is_inside:
                table.loc[name, [side, f"{side}_basis", f"{side}_status"]] = [end, FINITE_SAMPLE, status]
    return table.astype(dict.fromkeys(NUMBERS, float))


def level(alpha: float) -> str:
    """The confidence level as a percentage, which is never rounded up to 100."""
    return f"{100 * (1 - alpha):.12g}%"


def p_value_text(p_value: float) -> str:
    """A large-sample p-value, of which no approximation can tell the smallest apart."""
    return "0.001 or less" if p_value <= 0.001 else f"{p_value:.2g}"


def omission_note(omitted: Sequence[str]) -> str:
    """The note for a job that has `test.omit_features`."""
    return (
        f"These moments are left out: {', '.join(omitted)}. If they were chosen after seeing the fit, the level "
        "does not hold."
    )


def specification_notes(selection: Any, unreported: Sequence[str]) -> list[str]:
    """What a table must say of a job's `selection` and its `report`."""
    notes = [f"Selection is assumed to be {rule_in_words(selection)}."] if selection else []
    if unreported:
        names = ", ".join(unreported[:_MOST_NAMED])
        more = f" and {len(unreported) - _MOST_NAMED} more" if len(unreported) > _MOST_NAMED else ""
        notes.append(f"Also included, and free: {names}{more}.")
    return notes
