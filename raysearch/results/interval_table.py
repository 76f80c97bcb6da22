"""The table of estimates with their intervals, as numbers, text and LaTeX."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from raysearch.results import tables
from raysearch.results.latex_text import escaped
from raysearch.search.endpoints import SETTLED, UNBOUNDED
from raysearch.support.rounding import rounded_outward

FINITE_SAMPLE, LARGE_SAMPLE = "finite-sample", "large-sample"
_NUMBERS = ["estimate", "estimate_lower", "estimate_upper", "lower", "upper"]
COLUMNS = [*_NUMBERS, "lower_basis", "upper_basis", "lower_status", "upper_status"]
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


def cells(intervals: pd.DataFrame) -> pd.DataFrame:
    """As text, with the same decimals throughout a row. A range of best fits is shown as one."""
    bases = set(intervals["lower_basis"].dropna()) | set(intervals["upper_basis"].dropna())
    rows = {}
    for name, row in intervals.iterrows():
        exponent = _exponent(row)
        least, greatest = (_number(row[f"estimate_{side}"], exponent) for side in _SIGNS)
        rows[name] = {"estimate": least if least == greatest else f"{least} to {greatest}"}
        rows[name] |= {side: _number(row[side], exponent, sign > 0) for side, sign in _SIGNS.items()}
        for side in _SIGNS:
            words = [row[f"{side}_basis"]] if FINITE_SAMPLE in bases else []
            rows[name][f"{side} end"] = ", ".join([*words, row[f"{side}_status"]]) if rows[name][side] else ""
    return pd.DataFrame.from_dict(rows, "index")


def text(intervals: pd.DataFrame, truth: Mapping[str, float]) -> str:
    """For the console, with any true values."""
    table = cells(intervals)
    if truth:
        table.insert(3, "true", [f"{truth[name]:g}" if name in truth else "" for name in table.index])
    return table.loc[:, (table != "").any()].to_string()


def latex(intervals: pd.DataFrame, heading: str, notes: Sequence[str]) -> str:
    """A `tabular`. Where ends rest on different guarantees, a dagger marks the large-sample ones."""
    is_mixed = (intervals[["lower_basis", "upper_basis"]] == FINITE_SAMPLE).any(axis=None)
    lines, statuses, has_dagger = [], set[str](), False
    for (name, row), (_, shown) in zip(intervals.iterrows(), cells(intervals).iterrows(), strict=True):
        ends = []
        for side in _SIGNS:
            status = row[f"{side}_status"] if math.isfinite(row[side]) else SETTLED
            dagger = bool(is_mixed) and row[f"{side}_basis"] == LARGE_SAMPLE
            ends.append(tables.latex_number(shown[side], status, r"\dagger" * dagger))
            statuses, has_dagger = statuses | {status}, has_dagger or dagger
        values = [tables.latex_number(number) for number in shown["estimate"].split(" to ") if number]
        estimate = "" if not values else f"${values[0]}$" if len(values) == 1 else f"$[{values[0]},\\ {values[1]}]$"
        interval = f"$[{ends[0]},\\ {ends[1]}]$" if shown["lower"] else "no interval"
        lines.append([escaped(str(name)), estimate, interval])
    key = [r"$^\dagger$ set by the large-sample interval"] * has_dagger + tables.latex_key(statuses)
    return tables.tabular(["Parameter", "Estimate", escaped(heading)], lines, key, notes)
