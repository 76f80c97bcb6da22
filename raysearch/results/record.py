"""A run folder, read into memory."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError
from raysearch.inference.result import LOW_POWER, has_little_power
from raysearch.search import endpoints
from raysearch.search.space import Space
from raysearch.store import lock
from raysearch.store.folder import open_folder
from raysearch.store.journal import history_of
from raysearch.store.manifest import read_manifest
from raysearch.store.parts import PartTable
from raysearch.store.schema import DIAGNOSIS, EVALUATION_TABLES, STATUS, run_schemas

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Region:
    """A run as it stood when loaded. `state` is finished, running, stopped, failed or interrupted."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._folder = folder = open_folder(location)
        manifest = read_manifest(folder, "run")
        if manifest is None:
            raise InputError(f"There is no run in {folder.shown}. Give the folder that `raysearch run` wrote.")
        self.path, self.manifest, self.job = folder.shown, manifest, manifest["job"]
        running = lock.is_held(folder)
        self.status: dict[str, Any] = folder.read_json(STATUS) or {"state": "running", "reason": ""}
        self.state: str = self.status["state"]
        if self.state == "running" and not running and not lock.is_held(folder):
            self.state = "interrupted"
        self.diagnosis: dict[str, Any] | None = folder.read_json(DIAGNOSIS)
        self._space = Space.from_settings(self.job["parameters"])
        self.parameters = list(self._space.names)  # the free ones
        schemas = run_schemas(list(self._space.values))
        self._tables = {name: PartTable(folder, name, schemas[name]).read() for name in EVALUATION_TABLES}
        self.counts = {name: table.num_rows for name, table in self._tables.items()}

    def _frame(self, name: str) -> pd.DataFrame:
        return self._tables[name].to_pandas().sort_values(["round", "ray", "step"], ignore_index=True)

    @functools.cached_property
    def accepted(self) -> pd.DataFrame:
        """Points that passed the full test."""
        return self._frame("accepted")

    @functools.cached_property
    def rejected(self) -> pd.DataFrame:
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
    def _history(self) -> Any:
        return history_of(self._tables, self.parameters)

    def _theta(self, row: int) -> dict[str, float]:
        return self._space.theta(self._history.points[row])

    def _value(self, name: str, points: np.ndarray) -> np.ndarray:
        weights = self.job["combinations"].get(name, {name: 1.0})
        fixed = sum(
            weight * self._space.values[term] for term, weight in weights.items() if term not in self.parameters
        )
        return points @ np.array([weights.get(free, 0.0) for free in self.parameters]) + fixed

    def endpoints(self) -> pd.DataFrame:
        """Each end of each interval, with its status and the θ that attains it. Indexed by parameter and side."""
        history, rows = self._history, {}
        accepted = np.flatnonzero(history.accepted)
        for target in endpoints.targets_of(self._space, self.job["combinations"]) if len(accepted) else []:
            row = accepted[np.argmax(history.points[accepted] @ target.weights)]
            status = endpoints.status(self._space, target, history, self.job["search"]["tolerance"])
            rows[target.name, target.side] = [self._value(target.name, history.points[row]), status, self._theta(row)]
        index = pd.MultiIndex.from_tuples(list(rows), names=["parameter", "side"])
        return pd.DataFrame(list(rows.values()), index, ["value", "status", "theta"])

    def projections(self) -> pd.DataFrame:
        """The range of each free parameter and combination over the accepted points: an inner approximation."""
        ends, names = self.endpoints(), pd.Index([*self.parameters, *self.job["combinations"]], name="parameter")
        table = pd.DataFrame(index=names)
        for column, suffix in (("value", ""), ("status", "_status")):
            for side in ("lower", "upper"):
                table[side + suffix] = [
                    ends[column].get((name, side), np.nan if not suffix else None) for name in names
                ]
        return table

    def range(self, function: Callable[[Mapping[str, Any]], Any]) -> tuple[float, float]:
        """The range of `function(θ)` over the accepted points; θ is a Series indexed by parameter."""
        if self.accepted.empty:
            raise InputError("No point is accepted, so a function has no range. See `closest` for the nearest miss.")
        values = self.accepted[list(self._space.values)].apply(function, axis=1).to_numpy(dtype=np.float64)
        return float(values.min()), float(values.max())

    def trace(self) -> pd.DataFrame:
        """Each interval after each accepted point, indexed by the number of evaluations so far."""
        rows, columns = np.flatnonzero(self._history.accepted), {}
        for name in [*self.parameters, *self.job["combinations"]]:
            values = self._value(name, self._history.points[rows])
            columns[name, "lower"], columns[name, "upper"] = (
                np.minimum.accumulate(values),
                np.maximum.accumulate(values),
            )
        return pd.DataFrame(columns, pd.Index(rows + 1, name="evaluations"))

    @property
    def closest(self) -> dict[str, Any] | None:
        """While nothing is accepted: the θ whose statistic came nearest its critical value, and their ratio."""
        history = self._history
        if history.accepted.any() or not np.isfinite(history.margin).any():
            return None
        row = int(np.nanargmin(history.margin))
        return {"theta": self._theta(row), "ratio": float(np.exp(history.margin[row]))}

    def blocks(self) -> pd.DataFrame:
        """Each block's share of the statistic and of the mean draw at the diagnosed θ, the largest excess first."""
        table = pd.DataFrame(
            (self.diagnosis or {}).get("blocks", []), columns=["block", "observations", "observed", "simulated"]
        )
        table["excess"] = table["observed"] - table["simulated"].astype(float).fillna(0.0)
        return table.sort_values("excess", ascending=False).set_index("block")

    def outcomes(self) -> pd.DataFrame:
        """Each outcome's observed mean beside its simulated range at the diagnosed θ."""
        columns = ["outcome", "observed", "simulated_lower", "simulated_upper"]
        return pd.DataFrame((self.diagnosis or {}).get("outcomes", []), columns=columns).set_index("outcome")

    def draw_counts(self) -> dict[str, int]:
        """Over all tests: draws made, draws relaxed, and simulated observations that had no equilibrium."""
        names = ("draws_used", "relaxed_draws", "no_equilibrium")
        return {
            name: sum(int(self._tables[kind][name].to_numpy().sum()) for kind in ("accepted", "rejected"))
            for name in names
        }

    @property
    def cpu_seconds(self) -> float:
        return float(sum(table["seconds"].to_numpy().sum() for table in self._tables.values()))

    @property
    def warnings(self) -> list[str]:
        found, accepted = [], self._tables["accepted"]
        if weak := int(has_little_power(accepted["exceedances"].to_numpy(), accepted["draws_used"].to_numpy()).sum()):
            found += [f"At {weak:,} of {accepted.num_rows:,} accepted points: {LOW_POWER}"] * (
                weak >= 0.05 * accepted.num_rows
            )
        if self.counts["failed"]:
            error = self._tables["failed"]["error"][0].as_py().strip().splitlines()[-1]
            found.append(
                f"{self.counts['failed']:,} evaluations failed. They are neither accepted nor rejected, and are in "
                f"failed/ with their errors. The first: {error}"
            )
        return found

    def plot_corner(self, parameters: list[str] | None = None) -> "Figure":
        from raysearch.results import plots

        return plots.corner(self, parameters)

    def plot_endpoints(self) -> "Figure":
        from raysearch.results import plots

        return plots.endpoints(self)

    def plot_statistic(self) -> "Figure":
        from raysearch.results import plots

        return plots.statistic(self)

    def plot_outcomes(self) -> "Figure":
        from raysearch.results import plots

        return plots.outcomes(self)

    def to_latex(self) -> str:
        from raysearch.results import tables

        return tables.latex(self.projections(), self.job["test"]["alpha"])

    def report(self, out: str | os.PathLike[str] | None = None) -> list[str]:
        """Write report.html, projections.tex and projections.csv, by default into the run folder."""
        from raysearch.results import report

        return report.write(self, self._folder, out)

    def __repr__(self) -> str:
        from raysearch.results import summary

        return summary.text(self)

    def _repr_html_(self) -> str:
        from raysearch.results import report

        return report.notebook_view(self)
