"""The one renderer: a sheet of cells as text, HTML or LaTeX. And a frame of numbers as CSV or JSON."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from raysearch.results.latex_text import escaped
from raysearch.results.listing import WARNING
from raysearch.support.notes import statement_of

_FORMULA_SIGNS = tuple("=+-@\t\r")


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are text already. For `to_latex`, they and the `key` are in LaTeX.

    Attributes:
        cells: With the rows' labels as their index.
        caption: A title. A LaTeX table leaves that to its document.
        key: What the marks in the cells mean.
        notes: Plain sentences.
        foot: How many of the last rows are set apart.
    """

    cells: pd.DataFrame
    caption: str = ""
    key: str = ""
    notes: Sequence[str] = ()
    foot: int = 0

    def to_text(self) -> str:
        """For the console."""
        lines = [self.caption, self.cells.to_string(), self.key, *self.notes]
        return "\n".join(line.rstrip() for line in "\n".join(filter(None, lines)).splitlines())

    def to_html(self) -> str:
        """For a notebook or a page."""
        table = self.cells.to_html(border=0, justify="right")
        if self.caption:
            table = table.replace("<thead>", f"<caption>{html.escape(self.caption)}</caption>\n  <thead>", 1)
        return "\n".join([table, *map(_paragraph, filter(None, [self.key, *self.notes]))])

    def to_latex(self) -> str:
        """A `tabular` that needs no package. Its notes lack their advice about the software."""
        columns = self.cells.shape[1]
        styler = self.cells.set_axis(range(len(self.cells))).set_axis(range(columns), axis="columns").style
        styler = styler.format_index(self.cells.index.__getitem__).format_index(self.cells.columns.__getitem__, axis=1)
        opening, heading, *rows, closing = styler.to_latex(column_format="l" + "c" * columns).splitlines()
        heading = (self.cells.columns.name or "") + heading
        body = rows[: len(rows) - self.foot]
        foot = rows[len(rows) - self.foot :]

        # Each note is a paragraph, since a long one would run off the page.
        notes = filter(None, [self.key, *(escaped(statement_of(note)) for note in self.notes)])
        wide = rf"\multicolumn{{{columns + 1}}}{{p{{0.9\linewidth}}}}"
        lines = [opening, r"\hline"]
        for part in filter(None, [[heading], body, foot]):
            lines += [*part, r"\hline"]
        lines += [rf"{wide}{{\footnotesize {note}}} \\" for note in notes]
        return "\n".join([*lines, closing, ""])


def as_text(parts: Sequence[Sheet | str]) -> str:
    """Tables and sentences for the console. An empty line sets each table apart."""
    text = "".join(f"\n{part.to_text()}\n\n" if isinstance(part, Sheet) else f"{part}\n" for part in parts)
    return text.replace("\n\n\n", "\n\n").strip("\n")


def as_html(parts: Sequence[Sheet | str]) -> str:
    """Tables and sentences for a notebook or a page."""
    return "\n".join(part.to_html() if isinstance(part, Sheet) else _paragraph(part) for part in parts)


def _paragraph(note: str) -> str:
    return f'<p class="{"warning" if WARNING in note else "note"}">{html.escape(note, quote=False)}</p>'


def csv(table: pd.DataFrame, index: bool = True, notes: Sequence[str] = ()) -> str:
    """Any `notes` go in a last column, on every row, so that they stay with whichever rows a reader takes.

    A spreadsheet would run a name that begins like a formula, so such a name gets a leading apostrophe.
    """

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_SIGNS) else cell

    if notes:
        table = table.assign(notes=" ".join(notes))
    return table.map(guarded).rename(index=guarded).to_csv(index=index, lineterminator="\n")


def records(table: pd.DataFrame) -> dict[Any, dict[Any, Any]]:
    """A table for JSON, which has None for what is missing or infinite."""
    is_number = table.notna() & ~table.isin([math.inf, -math.inf])
    return table.astype(object).where(is_number, None).to_dict("index")
