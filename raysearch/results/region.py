"""The object that `run` and `load` return: a run's numbers, and ways to show them."""

import os
from typing import TYPE_CHECKING

from raysearch.results import summary, tables
from raysearch.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Plots and reports are imported on first use, so that `raysearch show` does not wait for Matplotlib.


class Region(Record):
    """A run as it stood when it was loaded. It prints as a table of intervals, also in a notebook.

    Get one from `raysearch.run` or `raysearch.load`. `projections()` gives the intervals, `accepted` the points behind
    them, and `fit()` shows how well the model fits.
    """

    def plot_corner(self, parameters: list[str] | None = None) -> "Figure":
        """Draw, for each pair of parameters, the accepted points and their convex hull.

        The hull of a pair that `search.outlines` names has been traced. Any other may be much too small.

        Args:
            parameters: Which free parameters to show. By default, the first 20.

        Raises:
            InputError: A name is not that of a free parameter.
        """
        from raysearch.results import corner

        return corner.corner(self, parameters)

    def plot_endpoints(self) -> "Figure":
        """Draw each interval against the number of evaluations. One that still widens at the right is not done."""
        from raysearch.results import plots

        return plots.endpoints(self)

    def plot_statistic(self) -> "Figure":
        """Draw the observed statistic among its simulated draws, at the θ of `diagnosis`."""
        from raysearch.results import plots

        return plots.statistic(self)

    def plot_outcomes(self) -> "Figure":
        """Draw the table of `outcomes()`."""
        from raysearch.results import plots

        return plots.outcomes(self)

    def plot_fit(self, count: int = 20) -> "Figure":
        """Draw the `count` moments of `fit()` that miss most, with their observed and predicted values."""
        from raysearch.results import plots

        return plots.fit(self, count)

    def to_latex(self) -> str:
        """The intervals as a LaTeX `tabular`, rounded outward, with a mark on each end that is not settled."""
        return tables.latex(self.projections(), self.job["test"]["alpha"], self.tolerance)

    def report(self, out: str | os.PathLike[str] | None = None) -> list[str]:
        """Write report.html, projections.tex, projections.csv and fit.csv, and return their paths.

        Args:
            out: A folder or URI to write to. By default, the run's own.

        Raises:
            StoreError: The folder cannot be written.
        """
        from raysearch.results import report

        return report.write(self, self._folder, out)

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        from raysearch.results import report

        return report.notebook_view(self)
