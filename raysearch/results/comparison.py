"""The object that `compare` returns: several results side by side."""

from collections.abc import Mapping

import pandas as pd

from raysearch.errors import InputError
from raysearch.results import layouts
from raysearch.results.estimate import OF_THE_FIT, Estimate
from raysearch.results.listing import Listing
from raysearch.results.markup import Plain
from raysearch.results.region import Region
from raysearch.results.rendering import Sheet
from raysearch.results.tabular import Labels, Rows, Tabular
from raysearch.support.notes import prefixed


class Comparison(Tabular):
    """Estimates and regions side by side. It prints as a table, also in a notebook.

    Get one from `raysearch.compare`. Every form has each result's number of observations, the p-value of its fit, its
    kind of interval, and all its notes and warnings. Intervals stand under their estimates.

    Examples:
        >>> comparison = raysearch.compare({"estimate": estimate, "run": region}, rows=["quality"])
        >>> comparison.to_frame().loc["observations", "run"]
        '150'
    """

    def __init__(self, results: Mapping[str, Estimate | Region], rows: Rows, labels: Labels) -> None:
        if not isinstance(results, Mapping) or not results:
            raise InputError('Give the results by name, as in compare({"basic": first, "with controls": second}).')
        for name, result in results.items():
            if not isinstance(result, Estimate | Region):
                raise InputError(f"'{name}' is a {type(result).__name__}. Give what `estimate` or `run` returned.")
        self._by_name = {
            name if isinstance(name, str) else str(name): result._listing() for name, result in results.items()
        }
        self._usual_rows = rows
        self._usual_labels = dict(labels or {})
        self._labels(None, None)  # an unknown row is refused now

    def _listings(self) -> Mapping[str, Listing]:
        return self._by_name

    def _labels(self, rows: Rows, labels: Labels) -> dict[str, str]:
        return super()._labels(self._usual_rows if rows is None else rows, self._usual_labels | dict(labels or {}))

    def _for_a_screen(self, rows: Rows = None, labels: Labels = None) -> Sheet:
        return self._for_a_paper(rows, labels, Plain())

    def _for_a_paper(self, rows: Rows, labels: Labels, markup: Plain) -> Sheet:
        return layouts.side_by_side(self._by_name, self._labels(rows, labels), self.notes, markup)

    def intervals(self) -> pd.DataFrame:
        """The numbers: each result's `intervals()`, under its name. A parameter that is not free in one is NaN there.

        Examples:
            >>> table = raysearch.compare({"first": estimate}).intervals()
            >>> bool(table.loc["quality", ("first", "lower")] < 0.2)
            True
        """
        tables = {str(name): listing.intervals for name, listing in self._by_name.items()}
        labels = self._labels(None, None)
        free = [name for name in labels if any(name in table.index for table in tables.values())]
        joined = pd.concat({name: table.reindex(free) for name, table in tables.items()}, axis="columns")
        return joined.rename(index=labels).rename_axis("parameter")

    @property
    def notes(self) -> list[str]:
        """The notes and warnings of all results. One that holds for only some begins with their names."""
        results_by_note: dict[str, list[str]] = {}
        for name, listing in self._by_name.items():
            for note in listing.notes:
                has_a_row = note.startswith(OF_THE_FIT) or note == f"{listing.observations or 0:,} observations."
                if not has_a_row:
                    results_by_note.setdefault(note, []).append(name.strip("()"))
        return [
            note if len(names) == len(self._by_name) else prefixed(f"({', '.join(names)}) ", note)
            for note, names in results_by_note.items()
        ]
