"""The object that `compare` returns: several results side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from raysearch.errors import InputError
from raysearch.results import interval_table, summary, tables
from raysearch.results.estimate import OF_THE_FIT, Estimate
from raysearch.results.latex_text import escaped
from raysearch.results.notes import notes
from raysearch.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Estimates and regions side by side. It prints as a table, also in a notebook.

    Get one from `raysearch.compare`. Every form has each result's number of observations, the p-value of its fit, its
    kind of interval, and all its notes and warnings.

    Examples:
        >>> comparison = raysearch.compare({"estimate": estimate, "run": region}, rows=["quality"])
        >>> list(comparison.intervals().index)
        ['quality']
    """

    def __init__(
        self, results: Mapping[str, Estimate | Record], rows: Sequence[str] | None, labels: Mapping[str, str] | None
    ) -> None:
        if not isinstance(results, Mapping) or not results:
            raise InputError('Give the results by name, as in compare({"basic": first, "with controls": second}).')
        for name, result in results.items():
            if not isinstance(result, Estimate | Record):
                raise InputError(f"'{name}' is a {type(result).__name__}. Give what `estimate` or `run` returned.")
        self._results = {str(name): result for name, result in results.items()}
        own = {name: result.intervals() for name, result in self._results.items()}
        names = pd.Index(dict.fromkeys(row for table in own.values() for row in table.index), name="parameter")
        self._tables = {name: tables.chosen(table.reindex(names), rows, labels) for name, table in own.items()}

    def intervals(self) -> pd.DataFrame:
        """The numbers: each result's `intervals()`, under its name. A parameter that a result lacks is NaN there.

        Examples:
            >>> table = raysearch.compare({"first": estimate}).intervals()
            >>> bool(table.loc["quality", ("first", "lower")] < 0.2)
            True
        """
        return pd.concat(self._tables, axis="columns")

    def to_frame(self) -> pd.DataFrame:
        """The table as text, with a column for each result. Intervals stand under their estimates.

        Examples:
            >>> raysearch.compare({"first": estimate}).to_frame().loc["observations", "first"]
            '150'
        """
        rows = []
        for name, cells in self._cells():
            rows.append((name, [own["estimate"] for own in cells]))
            rows.append(("", [interval_table.marked_interval(own) for own in cells]))
        labels, values = zip(*rows, *self._facts().items(), strict=True)
        return pd.DataFrame(list(values), list(labels), list(self._results))

    def _cells(self) -> list[tuple[str, list[pd.Series]]]:
        """By row: each result's numbers as text with the same decimals, beside the bases and statuses."""
        exponents = pd.concat([interval_table.exponents(own) for own in self._tables.values()], axis=1).min(axis=1)
        shown = [interval_table.described(table, exponents) for table in self._tables.values()]
        return [(str(name), [own.iloc[place] for own in shown]) for place, name in enumerate(exponents.index)]

    def _facts(self) -> dict[str, list[str]]:
        results = self._results.values()
        estimates = [own if isinstance(own, Estimate) else own.estimate for own in results]
        return {
            "observations": [f"{own.observations:,}" if own.observations else "" for own in results],
            "fit's p-value": [
                tables.p_value_text(own.p_value) if own and own.state == "finished" else "" for own in estimates
            ],
            "intervals": [own.kind if isinstance(own, Estimate) else summary.guarantee(own) for own in results],
        }

    @property
    def notes(self) -> list[str]:
        """The notes and warnings of all results. One that holds for only some begins with their names."""
        named: dict[str, list[str]] = {}
        for name, result in self._results.items():
            for note in result.notes[1:] if isinstance(result, Estimate) else notes(result):
                if not note.startswith(OF_THE_FIT):  # it has a row
                    named.setdefault(note, []).append(name.strip("()"))
        return [
            own if len(names) == len(self._results) else f"({', '.join(names)}) {own}" for own, names in named.items()
        ]

    def _marks(self) -> dict[str, str]:
        return interval_table.marks_used([own for _, cells in self._cells() for own in cells])

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, with the `notes`.

        Examples:
            >>> "tabular" in raysearch.compare({"first": estimate}, labels={"quality": "Quality"}).to_latex()
            True
        """
        rows = []
        for name, cells in self._cells():
            rows.append([escaped(name), *map(interval_table.latex_estimate, cells)])
            rows.append(["", *map(interval_table.latex_interval, cells)])
        facts = [[escaped(name.capitalize()), *map(escaped, own)] for name, own in self._facts().items()]
        key = interval_table.latex_key(self._marks())
        return tables.tabular(["", *map(escaped, self._results)], rows, key, self.notes, facts)

    def to_html(self) -> str:
        """The table as HTML, with the `notes`.

        Examples:
            >>> "<table" in raysearch.compare({"first": estimate}).to_html()
            True
        """
        from raysearch.results.html import TEMPLATES

        table = self.to_frame()
        return TEMPLATES.get_template("comparison.jinja").render(
            names=list(table), rows=list(table.itertuples()), notes=[*self._key(), *self.notes]
        )

    def plot(self) -> "Figure":
        """Draw each estimate with its interval, in a panel for each row. An arrow marks an infinite end.

        Examples:
            >>> raysearch.compare({"estimate": estimate, "run": region}).plot().savefig("intervals.pdf")
        """
        from raysearch.results.interval_plot import draw_intervals

        return draw_intervals(self._tables, dict(zip(self._results, self._facts()["intervals"], strict=True)))

    def _key(self) -> list[str]:
        return ["; ".join(f"{mark} {meaning}" for mark, meaning in marks.items())] if (marks := self._marks()) else []

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(), *self._key(), *self.notes])
