"""The projection table for people, LaTeX and spreadsheets. Names come from users' data, and must stay text in each."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.results.latex_text import escaped
from raysearch.search.endpoints import AT_BOUND, AT_CONSTRAINT, AT_FAILURES, MOVING, STALLED, UNBOUNDED
from raysearch.support.rounding import rounded_outward

MARKS = {MOVING: "m", AT_BOUND: "b", UNBOUNDED: "u", AT_CONSTRAINT: "c", AT_FAILURES: "f", STALLED: "s"}
UNFINISHED = "unfinished"
WARNING = "Warning: "
WORST_MOMENTS = 5
Rows = Sequence[Sequence[str]]
_PLAIN_MAGNITUDES = range(-6, 10)  # powers of ten that are written out


def magnitude(value: float) -> int:
    """The power of ten of its first digit."""
    return math.floor(math.log10(abs(value)))


def _end_text(value: float, width: float, upward: bool, own_digits: int) -> str:
    """Rounded outward, so finely that three digits of the width show, and `own_digits` of the end itself."""
    if not value:
        return "0"
    exponent = min(magnitude(width) - 2, magnitude(value) - own_digits + 1)
    if magnitude(value) in _PLAIN_MAGNITUDES:
        return f"{rounded_outward(value, min(exponent, 0), upward):f}"
    return f"{rounded_outward(value, exponent, upward):e}"


def _formatted(lower: float, upper: float, lower_status: str, upper_status: str) -> tuple[str, str]:
    if not lower < upper:  # no accepted point, or all at one value: that is no interval
        return "", ""
    digits = 4 if UNBOUNDED in (lower_status, upper_status) else 2  # the width then says nothing of the other end
    return _end_text(lower, upper - lower, False, digits), _end_text(upper, upper - lower, True, digits)


def interval_cells(projections: pd.DataFrame) -> pd.DataFrame:
    """Each interval's ends as text, and their statuses."""
    columns = (projections[name] for name in ("lower", "upper", "lower_status", "upper_status"))
    cells = pd.DataFrame(list(map(_formatted, *columns)), projections.index, ["lower", "upper"])
    cells["lower end"], cells["upper end"] = projections["lower_status"], projections["upper_status"]
    return cells.fillna("")


def chosen(table: pd.DataFrame, rows: Sequence[str] | None, labels: Mapping[str, str] | None) -> pd.DataFrame:
    """These rows in this order, or all, with any of them renamed."""
    rows = list(table.index) if rows is None else [rows] if isinstance(rows, str) else list(rows)
    for name in [*rows, *(labels or {})]:
        if name not in table.index:
            raise InputError(f"The table has no row '{name}'. {suggestion(name, list(table.index))}")
    return table.loc[rows].rename(index=dict(labels or {}))


def fit_table(moments: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """The stored rows of a fit, the largest miss first."""
    columns = ["moment", "observed", "predicted_lower", "predicted_upper", "miss"]
    table = pd.DataFrame(moments, columns=columns).set_index("moment").astype(float)
    table = table.fillna({"predicted_upper": math.inf})  # that of an inequality
    return table.sort_values("miss", key=abs, ascending=False, kind="stable")


def worst_moments_text(fit: pd.DataFrame) -> str:
    """The first rows of a fit, for the console."""
    worst = fit_cells(fit.head(WORST_MOMENTS)).rename_axis(None).to_string()
    return f"The moments that miss most, in standard deviations:\n{worst}"


def p_value_text(p_value: float) -> str:
    """Of a resampled test, which cannot tell the smallest apart."""
    return "0.001 or less" if p_value <= 0.001 else f"{p_value:.2g}"


def omission_note(omitted: Sequence[str]) -> str:
    """For a job that has `test.omit_features`."""
    return (
        f"These moments are left out: {', '.join(omitted)}. If they were chosen after seeing the fit, the level "
        "does not hold."
    )


def records(table: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    """A table for JSON, which has None for what is missing or infinite."""
    return table.astype(object).where(table.notna() & ~table.isin([math.inf, -math.inf]), None).to_dict("index")


def fit_cells(fit: pd.DataFrame) -> pd.DataFrame:
    """Each moment's observed value, predicted range and miss, as text."""
    ends = zip(*(fit[f"predicted_{side}"].map("{:.3g}".format) for side in ("lower", "upper")), strict=True)
    columns = {
        "observed": fit["observed"].map("{:.3g}".format),
        "predicted": [lower if lower == upper else f"{lower} to {upper}" for lower, upper in ends],
        "miss": fit["miss"].map("{:+.1f}".format),
    }
    return pd.DataFrame(columns, fit.index)


def level(alpha: float) -> str:
    """As a percentage, and never rounded up to 100."""
    return f"{100 * (1 - alpha):.12g}%"


def headings(test: Mapping[str, Any]) -> tuple[str, str]:
    """What a job's finite-sample intervals are, for a caption and for a column.

    A tolerance may have been chosen from the data, so it claims no level.
    """
    percent, tolerance = level(test["alpha"]), test["tolerance"]
    if test["coverage"] == "each":
        return f"{percent} finite-sample intervals, one at a time", f"{percent} finite-sample interval, by itself"
    region = f"region under a tolerance of {tolerance:g}" if tolerance else f"{percent} confidence region"
    return f"Projections of the {region}", f"{region}, projected"


def latex_number(number: str, status: str = "", further_mark: str = "") -> str:
    """For mathematics mode, with the mark of its status."""
    digits, _, exponent = number.partition("e")
    power = f"\\times10^{{{int(exponent)}}}" if exponent else ""
    marks = MARKS.get(status, "") + further_mark
    raised = "" if not marks else f"{{}}^{marks}" if len(marks) == 1 else f"{{}}^{{{marks}}}"
    return digits.replace("inf", r"\infty") + power + raised


def latex_key(statuses: Collection[str]) -> list[str]:
    """What the marks of these statuses mean."""
    return [f"$^{mark}$ {status}" for status, mark in MARKS.items() if status in statuses]


def tabular(header: Sequence[str], rows: Rows, key: Sequence[str], notes: Sequence[str], last_rows: Rows = ()) -> str:
    """All but the `notes` are LaTeX already. Each note is a paragraph, since a long one would run off the page."""
    paragraph = rf"\multicolumn{{{len(header)}}}{{p{{0.9\linewidth}}}}{{\footnotesize "
    return "\n".join(
        [
            rf"\begin{{tabular}}{{l{'c' * (len(header) - 1)}}}",
            r"\hline",
            " & ".join(header) + r" \\",
            r"\hline",
            *(" & ".join(row) + r" \\" for row in rows),
            r"\hline",
            *(" & ".join(row) + r" \\" for row in last_rows),
            *[r"\hline"] * bool(last_rows),
            *(paragraph + note + r"} \\" for note in ("; ".join(key), *map(escaped, notes)) if note),
            r"\end{tabular}",
            "",
        ]
    )


def latex(projections: pd.DataFrame, heading: str, notes: Sequence[str] = ()) -> str:
    """A `tabular` of the projections, with a key to the marks that it uses, and then the `notes`."""
    rows, used = [], set[str]()
    for name, (lower, upper, *statuses) in interval_cells(projections).iterrows():
        used.update(statuses if lower else [])
        ends = list(map(latex_number, (lower, upper), statuses))
        missing = "no interval yet" if any(statuses) else "no accepted point"
        rows.append([escaped(str(name)), f"$[{ends[0]},\\ {ends[1]}]$" if lower else missing])
    return tabular(["Parameter", escaped(heading)], rows, latex_key(used), notes)


def projections_csv(projections: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """The intervals in full precision. One of no width is left empty."""
    known = projections["lower"] < projections["upper"]
    return csv(projections.assign(**{side: projections[side].where(known) for side in ("lower", "upper")}), notes=notes)


def csv(table: pd.DataFrame, index: bool = True, notes: Sequence[str] = ()) -> str:
    """Any `notes` go in a last column, on every row, so that they stay with whichever rows a reader takes.

    A spreadsheet would run a name that begins like a formula, so such a name gets a leading apostrophe.
    """

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r") else cell

    if notes:
        table = table.assign(notes=" ".join(notes))
    return table.map(guarded).rename(index=guarded).to_csv(index=index, lineterminator="\n")
