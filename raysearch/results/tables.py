"""The projection table for people, LaTeX and spreadsheets. Names come from users' data, and must stay text in each."""

import math
import unicodedata

import pandas as pd

from raysearch.search.endpoints import AT_BOUND, MOVING, UNBOUNDED

_MARKS = {MOVING: "m", AT_BOUND: "b", UNBOUNDED: "u"}
_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψω",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi "  # noqa: SIM905
        "psi omega".split(),
        strict=True,
    )
)


def _formatted(lower: float, upper: float) -> tuple[str, str]:
    """Both ends to the same place, with at least three digits of the width showing."""
    if math.isnan(lower):
        return "", ""
    size = (upper - lower) or abs(upper) or 1.0
    places = max(3 - math.ceil(math.log10(size)), 2)
    first, second = (
        f"{end + 0.0:.{places}f}" if abs(end) < 1e6 and places < 10 else f"{end:.3e}" for end in (lower, upper)
    )
    return first, second


def interval_cells(projections: pd.DataFrame) -> pd.DataFrame:
    cells = pd.DataFrame(
        list(map(_formatted, projections["lower"], projections["upper"])), projections.index, ["lower", "upper"]
    )
    cells["lower end"], cells["upper end"] = projections["lower_status"], projections["upper_status"]
    return cells.fillna("")


def _latex_character(character: str) -> str:
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    if not character.isprintable():
        return " "
    # LaTeX knows Latin letters with accents by itself; any other character would stop the compiler.
    accented = (
        character < "\u0180" and unicodedata.normalize("NFD", character)[0].isascii() and character not in "ąęįųĄĘĮŲ"
    )
    return _ESCAPES.get(character, character if accented or character in "ßøØæÆłŁ" else f"U+{ord(character):04X}")


def _latex_end(number: str, status: str) -> str:
    digits, _, exponent = number.partition("e")
    power = f"\\times10^{{{int(exponent)}}}" if exponent else ""
    return digits + power + (f"{{}}^{_MARKS[status]}" if status in _MARKS else "")


def latex(projections: pd.DataFrame, alpha: float) -> str:
    lines, used = [], set()
    for name, (lower, upper, *statuses) in interval_cells(projections).iterrows():
        used.update(statuses)
        ends = list(map(_latex_end, (lower, upper), statuses))
        interval = f"$[{ends[0]},\\ {ends[1]}]$" if lower else "no accepted point"
        lines.append(f"{''.join(map(_latex_character, str(name)))} & {interval} \\\\")
    notes = "; ".join(f"$^{mark}$ {status}" for status, mark in _MARKS.items() if status in used)
    return "\n".join(
        [
            r"\begin{tabular}{lc}",
            r"\hline",
            f"Parameter & {100 * (1 - alpha):.4g}\\% confidence region, projected \\\\",
            r"\hline",
            *lines,
            r"\hline",
            *([f"\\multicolumn{{2}}{{l}}{{\\footnotesize {notes}}} \\\\"] if notes else []),
            r"\end{tabular}",
            "",
        ]
    )


def csv(table: pd.DataFrame, index: bool = True) -> str:
    """A spreadsheet would run a name that begins like a formula, so such a name gets a leading apostrophe."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r") else cell

    return table.map(guarded).rename(index=guarded).to_csv(index=index, lineterminator="\n")
