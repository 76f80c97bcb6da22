"""The table of estimates with their intervals, as numbers, text and LaTeX."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from raysearch.results import tables
from raysearch.results.latex_text import escaped
from raysearch.search.endpoints import UNBOUNDED
from raysearch.support.rounding import rounded_outward

FINITE_SAMPLE, LARGE_SAMPLE = "finite-sample", "large-sample"
_NUMBERS = ["estimate", "estimate_lower", "estimate_upper", "lower", "upper"]
COLUMNS = [*_NUMBERS, "lower_basis", "upper_basis", "lower_status", "upper_status"]
_CELLS, _DAGGER = ["estimate", "lower", "upper", "lower end", "upper end"], "†"
_SIGNS = {"lower": -1.0, "upper": 1.0}
_PLAIN_EXPONENTS = range(-8, 8)  # of a last digit, for which numbers are written out


def hull(projections: pd.DataFrame, estimates: pd.DataFrame | None) -> pd.DataFrame:
    """For each row, the shortest interval that holds both the finite-sample and the large-sample one."""
    table = (
        (pd.DataFrame(columns=COLUMNS) if estimates is None else estimates).reindex(projections.index).astype(object)
    )
    for name, own in projections[projections["lower"] < projections["upper"]].iterrows():
        for side, sign in _SIGNS.items():
            end = sign * math.inf if own[f"{side}_status"] == UNBOUNDED else own[side]
            if not sign * table.at[name, side] > sign * end:
                table.loc[name, [side, f"{side}_basis", f"{side}_status"]] = [end, FINITE_SAMPLE, own[f"{side}_status"]]
    return table.astype(dict.fromkeys(_NUMBERS, float))


def _exponent(row: pd.Series) -> int:
    """Of a row's last digit. Three digits of the width show, and up to three more if the estimate needs them."""
    finite = [row[key] for key in _NUMBERS if math.isfinite(row[key])] or [0.0]
    width = max(finite) - min(finite) or abs(finite[0]) or 1.0
    exponent = tables.magnitude(width) - 2
    is_lopsided = 0 < abs(row["estimate"]) < width / 100 and min(map(abs, (row["lower"], row["upper"]))) < width / 100
    return max(tables.magnitude(row["estimate"]) - 1, exponent - 3) if is_lopsided else exponent


def _number(value: float, exponent: int, upward: bool | None = None) -> str:
    """Rounded outward, or with `upward` None to the nearest."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else f"{value:g}"
    if upward is None:
        value, upward = value + 10.0**exponent / 2, False
    if exponent in _PLAIN_EXPONENTS:
        return f"{rounded_outward(value, min(exponent, 0), upward) + 0:f}"
    return f"{rounded_outward(value, exponent, upward):e}"


def exponents(intervals: pd.DataFrame) -> pd.Series:
    """Of each row's last digit, or NaN where it has no numbers."""
    found = [_exponent(row) if row[_NUMBERS].notna().any() else math.nan for _, row in intervals.iterrows()]
    return pd.Series(found, intervals.index, dtype=float)


def described(intervals: pd.DataFrame, last_digits: pd.Series | None = None) -> pd.DataFrame:
    """The numbers as text, with the same decimals throughout a row, and the letters that mark each end.

    A range of best fits is shown as one. Where ends rest on different guarantees, a dagger marks the large-sample ones.
    """
    is_mixed, rows = (intervals[["lower_basis", "upper_basis"]] == FINITE_SAMPLE).any(axis=None), []
    last_digits = (exponents(intervals) if last_digits is None else last_digits).fillna(0).astype(int)
    for (_, row), exponent in zip(intervals.iterrows(), last_digits.tolist(), strict=True):
        least, greatest = (_number(row[f"estimate_{side}"], exponent) for side in _SIGNS)
        shown = {"estimate": least if least == greatest else f"{least} to {greatest}"}
        shown |= {side: _number(row[side], exponent, sign > 0) for side, sign in _SIGNS.items()}
        for side in _SIGNS:
            basis, status = row[f"{side}_basis"], row[f"{side}_status"]
            shown[f"{side} end"] = ", ".join([basis] * bool(is_mixed) + [status]) if shown[side] else ""
            shown[f"{side} marks"] = tables.MARKS.get(status, "") if math.isfinite(row[side]) else ""
            shown[f"{side} marks"] += _DAGGER * bool(is_mixed and basis == LARGE_SAMPLE)
        rows.append(shown)
    return pd.DataFrame(rows, intervals.index.rename(None), [*_CELLS, "lower marks", "upper marks"])


def cells(intervals: pd.DataFrame) -> pd.DataFrame:
    """The numbers as text, and each end's status in words."""
    return described(intervals)[_CELLS]


def marked_interval(shown: pd.Series) -> str:
    """Of a row of `described`."""
    ends = (shown[side] + (f" ({marks})" if (marks := shown[f"{side} marks"]) else "") for side in _SIGNS)
    return f"[{', '.join(ends)}]" if shown["lower"] else ""


def marks_used(rows: Sequence[pd.Series]) -> dict[str, str]:
    """What each mark in these rows of `described` means."""
    used = "".join(row[f"{side} marks"] for row in rows for side in _SIGNS)
    meanings = {_DAGGER: "set by the large-sample interval"} | {mark: status for status, mark in tables.MARKS.items()}
    return {mark: meaning for mark, meaning in meanings.items() if mark in used}


def text(intervals: pd.DataFrame, truth: Mapping[str, float]) -> str:
    """For the console, with any true values."""
    table = cells(intervals)
    if truth:
        table.insert(3, "true", [f"{truth[name]:g}" if name in truth else "" for name in table.index])
    return table.loc[:, (table != "").any()].to_string()


def _latex_marks(marks: str) -> str:
    return marks.replace(_DAGGER, r"\dagger")


def latex_key(marks: Mapping[str, str]) -> list[str]:
    """Of `marks_used`."""
    return [f"$^{_latex_marks(mark)}$ {meaning}" for mark, meaning in marks.items()]


def latex_estimate(shown: pd.Series) -> str:
    """Of a row of `described`."""
    values = [tables.latex_number(number) for number in shown["estimate"].split(" to ") if number]
    return " to ".join(f"${value}$" for value in values)


def latex_interval(shown: pd.Series) -> str:
    """Of a row of `described`."""
    lower, upper = (tables.latex_number(shown[side], "", _latex_marks(shown[f"{side} marks"])) for side in _SIGNS)
    return f"$[{lower},\\ {upper}]$" if shown["lower"] else ""


def latex(intervals: pd.DataFrame, heading: str, notes: Sequence[str]) -> str:
    """A `tabular`, with a key to its marks."""
    rows = [row for _, row in described(intervals).iterrows()]
    lines = [[escaped(str(row.name)), latex_estimate(row), latex_interval(row) or "no interval"] for row in rows]
    return tables.tabular(["Parameter", "Estimate", escaped(heading)], lines, latex_key(marks_used(rows)), notes)
