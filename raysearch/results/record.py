"""A run folder, read into memory."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, last_line, suggestion
from raysearch.results import cautions
from raysearch.results.estimate import Estimate
from raysearch.results.listing import UNFINISHED, hull
from raysearch.results.misses import fit_table
from raysearch.search import endpoints
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.quantity_targets import quantity_targets
from raysearch.search.space import Space
from raysearch.store import lock
from raysearch.store.folder import Folder, open_folder
from raysearch.store.journal import history_of
from raysearch.store.manifest import names_in_tables, read_manifest
from raysearch.store.parts import PartTable
from raysearch.store.quantities import QuantityValues
from raysearch.store.schema import (
    CLOSEST,
    DIAGNOSIS,
    ENDS,
    ESTIMATE,
    EVALUATION_TABLES,
    FIT,
    QUANTITIES,
    QUANTITY_SCHEMA,
    STATUS,
    column_of,
    run_schemas,
)
from raysearch.support.arrays import Floats
from raysearch.support.notes import Note, warnings_stored_in
from raysearch.support.rounding import rounded_up

_RATIO_DECIMALS = 8  # the test counts a statistic that is nearer its critical value as a tie, and accepts


def _reached(target: Target, accepted: History) -> Floats:
    """How far each accepted point goes towards an end, if it counts for it."""
    return np.where(accepted.counts_for(target.name), target.values(accepted), -np.inf)


class Record:
    """A run as it stood when loaded. `state` is finished, running, stopped, failed or interrupted."""

    def __init__(self, location: str | os.PathLike[str] | Folder) -> None:
        self._folder = folder = location if isinstance(location, Folder) else open_folder(location)
        manifest = read_manifest(folder, "run")
        if manifest is None:
            raise InputError(f"There is no run in {folder.shown}. Give the folder that `raysearch run` wrote.")
        self.path = folder.shown
        self.manifest = manifest
        self.job = manifest["job"]
        running = lock.is_held(folder)
        self.status: dict[str, Any] = folder.read_json(STATUS) or {"state": "running", "reason": ""}
        self.state: str = self.status["state"]
        if self.state == "running" and not running and not lock.is_held(folder):
            self.state = "interrupted"
        self.diagnosis: dict[str, Any] | None = folder.read_json(DIAGNOSIS)
        self.tolerance: float = self.job["test"]["tolerance"]
        self.coverage: str = self.job["test"]["coverage"]
        self.observations: int | None = manifest.get("observations")
        self._sample_size: int = self.observations or manifest["fingerprint"]["rows"]
        self._fit: dict[str, Any] = folder.read_json(FIT) or {}
        self._closest: dict[str, Any] = folder.read_json(CLOSEST) or {}
        stored_estimate = folder.read_json(ESTIMATE) or {"key": ""}
        self._estimated = stored_estimate if stored_estimate["key"] == manifest.get("estimate_key") else {}
        self.estimate = Estimate(self._estimated) if "ends" in self._estimated else None
        self._ends = {aim: endpoints.End(**end) for aim, end in (folder.read_json(ENDS) or {}).items()}
        self._space = Space.from_settings(self.job["parameters"])
        self.parameters = list(self._space.names)  # the free ones
        schemas = run_schemas(list(self._space.values))
        self._tables = {name: PartTable(folder, name, schemas[name]).read() for name in EVALUATION_TABLES}
        self.counts = {name: table.num_rows for name, table in self._tables.items()}
        definitions = manifest.get("definitions", {})
        in_tables = names_in_tables(manifest)
        self._quantities = [name for name in definitions if name not in in_tables]
        self._quantity_values = QuantityValues(definitions)
        stored = PartTable(folder, QUANTITIES, QUANTITY_SCHEMA)
        for row in stored.read().to_pylist() if definitions and stored.exists() else []:
            self._quantity_values.add(row)

    def _frame(self, name: str) -> pd.DataFrame:
        return self._tables[name].to_pandas().sort_values(["round", "ray", "step"], ignore_index=True)

    @functools.cached_property
    def accepted(self) -> pd.DataFrame:
        """Points that passed the full test: a row for each, with a column for each parameter and the test's result.

        Under `test.coverage = "each"` they passed the guard, a joint test at a smaller α. See `accepted_for`.
        """
        return self._frame("accepted")

    def accepted_for(self, name: str) -> pd.DataFrame:
        """The rows of `accepted` that count for the interval of this parameter, combination or quantity.

        That is all of them, unless `test.coverage = "each"` gives it a test of its own.

        Raises:
            InputError: Nothing of that name has an interval.

        Examples:
            >>> len(region.accepted_for("quality")) == len(region.accepted)
            True
        """
        if name not in (names := [target.name for target in self._targets[::2]]):
            raise InputError(f"There is no interval for '{name}'. {suggestion(name, names)}")
        return self.accepted[self._accepted_history.counts_for(name)]

    @functools.cached_property
    def rejected(self) -> pd.DataFrame:
        """Points that the full test rejected, with the same columns as `accepted`."""
        return self._frame("rejected")

    @functools.cached_property
    def screens(self) -> pd.DataFrame:
        """Cheap evaluations that only steered the search."""
        return self._frame("screens")

    @functools.cached_property
    def failed(self) -> pd.DataFrame:
        """Points that could not be tested, with their errors."""
        return self._frame("failed")

    @functools.cached_property
    def _history(self) -> History:
        return history_of(self._tables, self.parameters)

    def _theta(self, row: int) -> dict[str, float]:
        return self._space.theta(self._history.points[row])

    @functools.cached_property
    def _accepted_history(self) -> History:
        history = self._history[self._history.accepted]
        return history[np.lexsort((history.step, history.ray, history.round))]  # the order of `accepted`

    @functools.cached_property
    def _targets(self) -> list[Target]:
        linear = endpoints.targets_of(self._space, self.job["combinations"], self.job.get("report"))
        return linear + self._targets_of(self._quantities)

    def _targets_of(self, quantities: Sequence[str]) -> list[Target]:
        targets = []
        for name in quantities:
            targets += quantity_targets(self._space, name, functools.partial(self._quantity_values.bounds, name))
        return targets

    def _as_reported(self, target: Target, values: Floats) -> Floats:
        """From how far points go towards an end to the values of its parameter, combination or quantity."""
        constant = self._space.linear(self.job["combinations"].get(target.name, {}))[1]
        return np.where(np.isfinite(values), -values if target.side == "lower" else values, np.nan) + constant

    def _end_rows(self, targets: Sequence[Target]) -> dict[Target, tuple[int, float]]:
        """For each end that is known: the row of `accepted` that attains it, and how far that goes."""
        found = {target: _reached(target, self._accepted_history) for target in targets}
        return {target: (int(own.argmax()), own.max()) for target, own in found.items() if np.isfinite(own).any()}

    def endpoints(self) -> pd.DataFrame:
        """Each end of each interval, with its status and the θ that attains it. Indexed by parameter and side.

        Examples:
            >>> list(region.endpoints().loc["quality", "upper"].index)
            ['value', 'status', 'theta']
        """
        return self._endpoints(self._targets)

    def _endpoints(self, targets: Sequence[Target]) -> pd.DataFrame:
        rows = {}
        for target, (row, best) in self._end_rows(targets).items():
            status = endpoints.current_status(self._space, target, best, self._ends.get(target.aim))
            theta = self._space.theta(self._accepted_history.points[row])
            rows[target.name, target.side] = [float(self._as_reported(target, np.array(best))), status, theta]
        index = pd.MultiIndex.from_tuples(list(rows), names=["parameter", "side"])
        return self._qualified(pd.DataFrame(list(rows.values()), index, ["value", "status", "theta"]))

    def quantities(self) -> pd.DataFrame:
        """Each quantity's `lower` and `upper` bound at each accepted point, row for row with `accepted`.

        Examples:
            >>> len(region.quantities()) == len(region.accepted)
            True
        """
        columns = {
            (name, side): values
            for name in self._quantities
            for side, values in zip(
                ("lower", "upper"), self._quantity_values.bounds(name, self._accepted_history).T, strict=True
            )
        }
        return pd.DataFrame(columns, self.accepted.index)

    def projections(self) -> pd.DataFrame:
        """The intervals: the range of each free parameter, combination and quantity over the accepted points.

        The exact intervals are at least this wide. Each end has a status that says how far to trust it.

        Returns:
            A row for each, with the columns `lower`, `upper`, `lower_status` and `upper_status`.

        Examples:
            >>> interval = region.projections().loc["quality"]
            >>> bool(interval.lower < 0.2 < interval.upper), interval.upper_status
            (True, 'settled')
        """
        return self._projections(self._targets)

    def _projections(self, targets: Sequence[Target]) -> pd.DataFrame:
        ends = self._endpoints(targets)
        names = pd.Index([target.name for target in targets[::2]], name="parameter")
        table = pd.DataFrame(index=names)
        for column, suffix in (("value", ""), ("status", "_status")):
            for side in ("lower", "upper"):
                table[side + suffix] = [
                    ends[column].get((name, side), np.nan if not suffix else None) for name in names
                ]
        return self._qualified(table)

    def intervals(self) -> pd.DataFrame:
        """The table for a paper: each estimate, with the hull of its finite-sample and its large-sample interval.

        Such an interval has both guarantees. It holds at any sample size if the model is right, and otherwise
        approximately, for the best-fitting value. If no point is accepted it is the large-sample one alone. Without an
        estimate, it is the projection.

        Returns:
            The columns of `Estimate.intervals`. `lower_basis` and `upper_basis` say which interval sets each end:
            "finite-sample" or "large-sample". An end that is apparently unbounded is infinite.

        Examples:
            >>> row = region.intervals().loc["quality"]
            >>> bool(row.lower < row.estimate < row.upper), row.upper_basis
            (True, 'finite-sample')
        """
        estimates = self.estimate.intervals() if self.estimate else None
        return self._qualified(hull(self.projections(), estimates))

    def _intervals_of(self, quantities: Sequence[str]) -> pd.DataFrame:
        estimates = self.estimate._intervals_of(quantities) if self.estimate else None
        return self._qualified(hull(self._projections(self._targets_of(quantities)), estimates))

    @property
    def _unreported(self) -> list[str]:
        return self._space.unreported(self.job.get("report"))

    def range(self, function: Callable[[Mapping[str, Any]], Any]) -> tuple[float, float]:
        """The range of `function(θ)` over the accepted points; θ is a Series indexed by parameter.

        The search did not aim at it, so it is too narrow. For an interval, name it in the job's `[quantities]`.

        Raises:
            InputError: No point is accepted.

        Examples:
            >>> least, greatest = region.range(lambda theta: theta["quality"] / theta["sigma"])
        """
        if self.accepted.empty:
            raise InputError("No point is accepted, so a function has no range. See `closest` for the nearest miss.")
        values = self.parameter_values(self.accepted).apply(function, axis=1).to_numpy(dtype=np.float64)
        return float(values.min()), float(values.max())

    def trace(self) -> pd.DataFrame:
        """Each interval after each accepted point, indexed by the number of evaluations so far.

        Examples:
            >>> region.trace()["quality", "upper"].is_monotonic_increasing
            True
        """
        rows = np.flatnonzero(self._history.accepted)
        columns = {}
        for target in self._targets:
            furthest = np.maximum.accumulate(_reached(target, self._history[rows]))
            columns[target.name, target.side] = self._as_reported(target, furthest)
        return pd.DataFrame(columns, pd.Index(rows + 1, name="evaluations"))

    @property
    def closest(self) -> dict[str, Any] | None:
        """While nothing is accepted: the `theta` whose statistic came nearest its critical value, and their `ratio`.

        If `of_full_test`, as when the search has ended, the ratio is that of a test with all its draws, and is above 1
        for a rejected point. Otherwise it is the rough one that steers the search, which can be on either side of 1.
        """
        history = self._history
        statistic = self.job["test"]["statistic"]
        row = history.closest("moments" if statistic == "both" else statistic)
        if history.accepted.any() or row is None:
            return None
        theta = self._theta(row)
        full = self._fit if statistic == "moments" else self._closest
        if full.get("theta") == theta and full["critical_value"] > 0:
            ratio = round(full["statistic"] / full["critical_value"], _RATIO_DECIMALS)
            return {"theta": theta, "ratio": ratio, "of_full_test": True}
        return {"theta": theta, "ratio": float(np.exp(history.margin[row])), "of_full_test": False}

    @property
    def best(self) -> dict[str, Any] | None:
        """The point that `fit()` describes, or None if the search has not come that far.

        It is the accepted point at which the moments fit best, or the best of all if none is accepted. The keys are
        `theta`; the `statistic`, `critical_value` and `p_value` of a test by moments alone; the `worst_moment`; and the
        `least_tolerance` under which that test accepts the point.
        """
        if "moments" not in self._fit:
            return None
        keys = ("theta", "statistic", "critical_value", "p_value", "least_tolerance")
        worst = max(self._fit["moments"], key=lambda moment: abs(moment["miss"]))
        return {key: self._fit[key] for key in keys} | {"worst_moment": worst["moment"]}

    @property
    def verdict(self) -> dict[str, Any] | None:
        """None, unless the search has ended with nothing accepted.

        Then it is `best`, with the five `moments` that miss most and a `suggested_tolerance`: one under which the best
        point fits as a right model typically does, or None if moments alone accept that point already.
        """
        if self.counts["accepted"] or self.state != "finished" or self.best is None:
            return None
        worst = self.fit().head(5).reset_index().to_dict("records")
        return self.best | {"moments": worst, "suggested_tolerance": self._suggested_tolerance()}

    def _suggested_tolerance(self) -> float | None:
        fit = self._fit
        if fit["statistic"] <= fit["critical_value"] or not fit["least_tolerance"]:
            return None
        # Early folders lack this. Half of the critical value is then left as room, which is about as much or more.
        guess = fit["least_tolerance"] + fit["critical_value"] / 2 / math.sqrt(self._sample_size)
        return rounded_up(max(fit.get("ample_tolerance", guess), cautions.AMPLY_TOLERATED * fit["least_tolerance"]), 2)

    def fit(self) -> pd.DataFrame:
        """How well the model fits each moment at the point `best`, the largest miss first.

        `observed` is the moment's mean over observations. The model expects it from `predicted_lower` to
        `predicted_upper`, depending on selection. `miss` is its distance from that range, in standard deviations:
        positive above it, negative below, and 0 inside. A miss beyond 3 or 4 is rare if the model is right.

        Examples:
            >>> bool(region.fit()["miss"].abs().max() < 4)
            True
        """
        return self._qualified(fit_table(self._fit.get("moments", [])))

    def _qualified(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column for whatever changes the meaning of all its rows."""
        if self.tolerance:
            table = table.assign(tolerance=self.tolerance)
        return table if self.state == "finished" else table.assign(state=UNFINISHED)

    @property
    def has_intervals(self) -> bool:
        """Whether at least two different points are accepted."""
        points = self._history.points[self._history.accepted]
        return bool((points != points[:1]).any())

    def is_traced(self, first: str, second: str) -> bool:
        """Whether the search has followed the outline of this pair of parameters all the way round.

        Examples:
            >>> region.is_traced("constant", "quality")
            False
        """
        names = {endpoints.outline_name(first, second), endpoints.outline_name(second, first)}
        statuses = [end.status for aim, end in self._ends.items() if aim.split(" ", 1)[1] in names]
        return bool(statuses) and endpoints.MOVING not in statuses

    def parameter_values(self, points: pd.DataFrame) -> pd.DataFrame:
        """The parameters' columns of a table such as `accepted`, fixed ones too.

        Examples:
            >>> list(region.parameter_values(region.rejected))
            ['constant', 'quality', 'sigma']
        """
        names = list(self._space.values)
        return points[list(map(column_of, names))].set_axis(names, axis="columns")

    def blocks(self) -> pd.DataFrame:
        """Each block's share of the statistic and of the mean draw at the diagnosed θ, the largest excess first.

        Examples:
            >>> list(region.blocks())
            ['observations', 'observed', 'simulated', 'excess']
        """
        table = pd.DataFrame(
            (self.diagnosis or {}).get("blocks", []), columns=["block", "observations", "observed", "simulated"]
        )
        table["excess"] = table["observed"] - table["simulated"].astype(float).fillna(0.0)
        return table.sort_values("excess", ascending=False).set_index("block")

    def outcomes(self) -> pd.DataFrame:
        """Each outcome's observed mean beside its simulated range at the diagnosed θ.

        Examples:
            >>> list(region.outcomes().index)
            ['bid']
        """
        columns = ["outcome", "observed", "simulated_lower", "simulated_upper"]
        return pd.DataFrame((self.diagnosis or {}).get("outcomes", []), columns=columns).set_index("outcome")

    def draw_counts(self) -> dict[str, int]:
        """Over all tests: draws made, draws relaxed, and simulated observations that had no equilibrium.

        Examples:
            >>> region.draw_counts()["no_equilibrium"]
            0
        """
        names = ("draws_used", "relaxed_draws", "no_equilibrium")
        return {
            name: sum(int(self._tables[kind][name].to_numpy().sum()) for kind in ("accepted", "rejected"))
            for name in names
        }

    @property
    def cpu_seconds(self) -> float:
        """The CPU time of all tests and screens."""
        return float(sum(table["seconds"].to_numpy().sum() for table in self._tables.values()))

    def _shares_without_equilibrium(self) -> dict[str, float]:
        """At each end, the share of the simulated observations that had none."""
        shares = (self.accepted["no_equilibrium"] / self.accepted["draws_used"] / self._sample_size).to_numpy()
        return {target.aim: shares[row] for target, (row, _) in self._end_rows(self._targets).items()}

    @property
    def warnings(self) -> list[str]:
        """What a reader of the intervals must be told: of little power, of a poor fit, and of failures."""
        test = self.job["test"]
        accepted = self._tables["accepted"]
        found: list[str | None] = [*warnings_stored_in(self.manifest)]
        best = self.best if self._fit.get("accepted") else None
        if test["statistic"] == "transport":
            found += [cautions.little_power(accepted), cautions.moments_reject(best, test["alpha"]) if best else None]
            if self.state == "finished":
                found.append(cautions.transport_barely_fits(accepted, test["alpha"]))
        elif best and self.has_intervals:  # by then the search has been where the moments fit best
            found.append(cautions.barely_fits(best, test["alpha"], self.tolerance))
        found.append(cautions.no_equilibrium(self._shares_without_equilibrium()))
        for name in self._quantities:
            found.append(cautions.unmeasured(name, self._quantity_values.errors(name, self._accepted_history)))
        if "error" in self._fit:
            found.append(Note("The fit of the moments could not be computed.", last_line(self._fit["error"])))
        if "error" in self._estimated:
            found.append(Note("There is no estimate.", last_line(self._estimated["error"])))
        found += [warning for warning in (self.estimate.warnings if self.estimate else []) if warning not in found]
        return [warning for warning in [*found, cautions.failures(self._tables["failed"])] if warning]
