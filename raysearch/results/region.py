"""The object that `run` and `load` return: a run's numbers, and ways to show them."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from raysearch.errors import InputError
from raysearch.results import layouts, notes, summary
from raysearch.results.analysis import Analysis, Analyst
from raysearch.results.listing import Listing
from raysearch.results.markup import Latex
from raysearch.results.record import Record
from raysearch.results.rendering import Sheet
from raysearch.results.tabular import Labels, Rows
from raysearch.store.folder import copy_folder, open_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Plots and reports are imported on first use, so that `raysearch show` does not wait for Matplotlib.


class Region(Record, Analysis):
    """A run as it stood when it was loaded. It prints as a table of intervals, also in a notebook.

    Get one from `raysearch.run` or `raysearch.load`. `intervals()` gives the estimates with their intervals,
    `projections()` the finite-sample intervals alone, `accepted` the points behind those, and `fit()` the model's fit.

    Attributes:
        state: "finished", "running", "stopped", "failed", or "interrupted" if its driver was killed.
        status: The state with its reason, and the run's wall time in seconds.
        estimate: The run's `Estimate`, or None if it has none yet.
        parameters: The names of the free parameters.
        counts: The number of rows in `accepted`, `rejected`, `screens` and `failed`.
        tolerance: The job's `test.tolerance`.
        coverage: The job's `test.coverage`: whether the finite-sample intervals hold jointly, or each by itself.
        observations: The number of observations, or None for an early folder that did not record it.
        job: The job, with its defaults filled in.
        manifest: The job, fingerprints of its data and files, and the versions of packages.
        diagnosis: The numbers behind `blocks()`, `outcomes()` and `plot_statistic()`, or None. They describe one θ:
            the first accepted point, or the closest if none is accepted.
        path: The run's folder, or "(not saved)".

    Examples:
        >>> region = raysearch.load("runs/job")
        >>> region.state
        'finished'
    """

    @property
    def notes(self) -> list[str]:
        """What every form of the table carries: the method, whatever limits the level or the search, and `warnings`."""
        return notes.notes(self)

    def plot_corner(self, parameters: list[str] | None = None) -> "Figure":
        """Draw, for each pair of parameters, the accepted points and their convex hull.

        The hull of a pair that `search.outlines` names has been traced. Any other may be much too small.

        Args:
            parameters: Which free parameters to show. By default, the first 20.

        Raises:
            InputError: A name is not that of a free parameter.

        Examples:
            >>> region.plot_corner(["constant", "quality"]).savefig("corner.pdf")
        """
        from raysearch.results import corner

        return corner.corner(self, parameters)

    def plot_endpoints(self) -> "Figure":
        """Draw each interval against the number of evaluations. One that still widens at the right is not done.

        Examples:
            >>> region.plot_endpoints().savefig("endpoints.pdf")
        """
        from raysearch.results import plots

        return plots.endpoints(self)

    def plot_statistic(self) -> "Figure":
        """Draw the observed statistic among its simulated draws, at the θ of `diagnosis`.

        Examples:
            >>> region.plot_statistic().savefig("statistic.pdf")
        """
        from raysearch.results import plots

        return plots.statistic(self)

    def plot_outcomes(self) -> "Figure":
        """Draw the table of `outcomes()`.

        Examples:
            >>> region.plot_outcomes().savefig("outcomes.pdf")
        """
        from raysearch.results import plots

        return plots.outcomes(self)

    def plot_fit(self, count: int = 20) -> "Figure":
        """Draw the `count` moments of `fit()` that miss most, with their observed and predicted values.

        Examples:
            >>> region.plot_fit(10).savefig("fit.pdf")
        """
        from raysearch.results import plots

        return plots.fit(self, count)

    def to_latex(self, estimates: bool = True, rows: Rows = None, labels: Labels = None) -> str:
        """The table of `intervals()` as a LaTeX `tabular`, with a mark on each unsettled end, and its notes.

        Args:
            estimates: If false, the table has the finite-sample intervals alone.
            rows: Which rows to show, in order. By default, all.
            labels: What to call any of them, in plain text or as `Math`.

        Examples:
            >>> "tabular" in region.to_latex()
            True
        """
        return layouts.marked(summary.listing(self, estimates), self._labels(rows, labels), Latex()).to_latex()

    def to_dict(self) -> dict[str, Any]:
        """The run as `raysearch show --json` prints it. An infinite end is None.

        Examples:
            >>> region.to_dict()["state"]
            'finished'
        """
        return summary.document(self) | {"counterfactuals": self._document_of_counterfactuals()}

    def save(self, out: str | os.PathLike[str]) -> "Region":
        """Write the run to a new folder, from which it loads and resumes like any other.

        Args:
            out: A folder or URI that is empty, or does not exist yet.

        Returns:
            The run as it is there.

        Raises:
            InputError: The folder holds other files.
            StoreError: It cannot be written.

        Examples:
            >>> region.save("runs/copy").state
            'finished'
        """
        folder = open_folder(out, writing=True)
        if any(not name.startswith(".") for name in folder.names()):
            raise InputError(f"{folder.shown} is not empty. Choose a new folder.")
        copy_folder(self._folder, folder)
        saved = Region(folder)
        saved._with_analyst(self._analyst)
        return saved

    def report(self, out: str | os.PathLike[str] | None = None) -> list[str]:
        """Write report.html, projections.tex, projections.csv, fit.csv, intervals.tex and intervals.csv.

        Args:
            out: A folder or URI to write to. By default, the run's own.

        Returns:
            Their paths.

        Raises:
            StoreError: The folder cannot be written.

        Examples:
            >>> region.report("paper")[1].endswith("paper/projections.tex")
            True
        """
        from raysearch.results import report

        latex = {"projections": self.to_latex(estimates=False), "intervals": self.to_latex()}
        return report.write(self, self._repr_html_(), latex, self._folder, out)

    def _listing(self) -> Listing:
        return summary.listing(self)

    def _parts(self) -> list[Sheet | str]:
        return [*summary.parts(self, self._for_a_screen()), *self._parts_of_counterfactuals()]

    def _with_analyst(self, analyst: Analyst | None) -> None:
        self._analyst = analyst
        if self.estimate:
            self.estimate._with_analyst(analyst)

    def _best_theta(self) -> Mapping[str, float]:
        if self.estimate:
            return self.estimate.theta
        if self.best is None:
            raise InputError("This run has neither an estimate nor a best point. Use `raysearch.estimate`.")
        return self.best["theta"]

    def _table_descriptions(self) -> Mapping[str, Any]:
        return self.manifest.get("tables", {}) if self.estimate or self.has_intervals else {}
