"""The methods that an estimate, a region and a comparison share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from raysearch.results import layouts
from raysearch.results.listing import Listing
from raysearch.results.markup import Latex, Plain
from raysearch.results.rendering import Sheet, as_html, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[str] | None
Labels = Mapping[str, str] | None


class Tabular:
    """A result that is a table of intervals.

    In each method, `rows` names the rows to show, in order; by default they are all, with the fixed parameters last.
    `labels` says what to call any of them, in plain text or as `Math`.
    """

    def _listing(self) -> Listing:
        """What a single result gives its tables."""
        raise NotImplementedError

    def _listings(self) -> Mapping[str, Listing]:
        """Those of all the results that are shown, by their names."""
        return {"": self._listing()}

    def _labels(self, rows: Rows, labels: Labels) -> dict[str, str]:
        return layouts.chosen_rows(self._listings().values(), rows, labels)

    def _for_a_screen(self, rows: Rows = None, labels: Labels = None) -> Sheet:
        return layouts.spelled_out(self._listing(), self._labels(rows, labels))

    def _for_a_paper(self, rows: Rows, labels: Labels, markup: Plain) -> Sheet:
        return layouts.marked(self._listing(), self._labels(rows, labels), markup)

    def to_frame(self, rows: Rows = None, labels: Labels = None) -> pd.DataFrame:
        """The table as it prints, with text in its cells. `intervals()` has the numbers.

        Examples:
            >>> list(estimate.to_frame(["quality"], {"quality": "Quality"}).index)
            ['Quality']
        """
        return self._for_a_screen(rows, labels).cells

    def to_html(self, rows: Rows = None, labels: Labels = None) -> str:
        """The table as HTML, with its `notes`.

        Examples:
            >>> "<table" in estimate.to_html()
            True
        """
        return self._for_a_screen(rows, labels).to_html()

    def to_latex(self, *, rows: Rows = None, labels: Labels = None) -> str:
        """The table as a LaTeX `tabular`, with what its `notes` state.

        Examples:
            >>> "tabular" in raysearch.compare({"first": estimate}).to_latex()
            True
        """
        return self._for_a_paper(rows, labels, Latex()).to_latex()

    def plot(self, rows: Rows = None, labels: Labels = None) -> "Figure":
        """Draw each estimate with its interval, in a panel for each row. An arrow marks an infinite end.

        Examples:
            >>> estimate.plot(["quality"]).savefig("intervals.pdf")
        """
        from raysearch.results.interval_plot import draw_intervals  # `raysearch show` need not wait for Matplotlib

        return draw_intervals(self._listings(), self._labels(rows, labels))

    plot_intervals = plot

    def _parts(self) -> list[Sheet | str]:
        """All that the result prints: its tables, and sentences around them."""
        return [self._for_a_screen()]

    def _repr_html_(self) -> str:
        return as_html(self._parts())

    def __repr__(self) -> str:
        return as_text(self._parts())
