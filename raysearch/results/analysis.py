"""The methods of an estimate and of a region that follow their table: fit, effects and counterfactuals."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import pandas as pd

from raysearch.errors import InputError
from raysearch.results.findings import Counterfactual, Findings, findings_of
from raysearch.results.rendering import Sheet
from raysearch.results.tabular import Tabular

if TYPE_CHECKING:
    from raysearch.job.frames import Frame


class Where(NamedTuple):
    """Where the work runs, and whether it shows its progress."""

    address: str | None
    workers: int | None
    progress: bool


class Analyst(Protocol):
    """It has the model and the data of a result."""

    def predictions(self, theta: Mapping[str, float], data: Any) -> pd.DataFrame:
        """Those of `Analysis.predict`."""

    def with_table(self, result: "Analysis", kind: str, options: Mapping[str, Any], where: Where) -> "Analysis":
        """A result like this one, whose only table is the one of this kind."""


class Analysis(Tabular):
    """A result that further numbers can follow, without a new fit.

    Each number has its range at the estimate, and an interval of the kind that the result has. In each method,
    `address`, `workers` and `progress` are those of `raysearch.estimate`. After Ctrl-C the same call goes on.
    """

    state: str
    _analyst: Analyst | None = None

    def _best_theta(self) -> Mapping[str, float]:
        raise NotImplementedError

    def _table_descriptions(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def _intervals_of(self, quantities: Sequence[str]) -> pd.DataFrame:
        raise NotImplementedError

    def _with_analyst(self, analyst: Analyst | None) -> None:
        self._analyst = analyst

    def _ready_analyst(self) -> Analyst:
        if self.state != "finished":
            raise InputError("This result is unfinished. Make the same call again to finish it.")
        if self._analyst is None:
            raise InputError("This result does not know its job. Get it from `estimate`, `run` or `load`.")
        return self._analyst

    def _stored_table(self, name: str, with_notes: bool = True) -> Any:
        description = self._table_descriptions()[name]
        listing = self._listing() if with_notes else dataclasses.replace(self._listing(), notes=())
        return findings_of(description, self._intervals_of(list(description["rows"])), listing)

    def _new_table(self, kind: str, options: Mapping[str, Any], where: Where) -> Any:
        return self._ready_analyst().with_table(self, kind, options, where)._stored_table(kind)

    def _parts_of_counterfactuals(self) -> list[Sheet | str]:
        return [part for name in self._table_descriptions() for part in self._stored_table(name, False)._parts()]

    def _document_of_counterfactuals(self) -> dict[str, Any]:
        return {name: table._document() for name, table in self.counterfactuals.items()}

    @property
    def counterfactuals(self) -> dict[str, Counterfactual]:
        """Those of the job's `[counterfactuals]`, by name."""
        return {name: self._stored_table(name) for name in self._table_descriptions()}

    def predict(self, data: "Frame | None" = None) -> pd.DataFrame:
        """What the model expects of each observation, at the estimate.

        Args:
            data: Other covariates, in the job's layout. They need no outcomes.

        Returns:
            A DataFrame that is indexed like the data. `NAME_lower` and `NAME_upper` are the least and the greatest mean
            of each outcome, or of each player's entry, over all selections. Each row of an observation has all its
            values. A row that the job leaves out has NaN.

        Raises:
            InputError: The result is unfinished, or the data cannot be used.

        Examples:
            >>> list(estimate.predict(pd.DataFrame({"quality": [1.0, 2.0]})))
            ['bid_lower', 'bid_upper']
        """
        return self._ready_analyst().predictions(self._best_theta(), data)

    def goodness(self, *, address: str | None = None, workers: int | None = None, progress: bool = True) -> Findings:
        """The observed share of each outcome or number of entrants, and the outcomes' means, beside the predicted ones.

        Examples:
            >>> row = estimate.goodness().to_frame().loc["bid"]
            >>> bool(row.lower < row.observed < row.upper)
            True
        """
        return self._new_table("goodness", {}, Where(address, workers, progress))

    def effects(
        self,
        covariates: Sequence[str] | None = None,
        outcomes: Sequence[str] | None = None,
        *,
        elasticities: bool = False,
        address: str | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> Findings:
        """Each covariate's average effect on each outcome, with selection held fixed where it can be.

        An effect is a derivative, or for a dummy the change from 0 to 1. It is a column's, whose terms follow it.

        Args:
            covariates: Columns of the data. By default, all but those whose coefficients `report` leaves out.
            outcomes: The measures to show. By default, each outcome, and for a game also its structures.
            elasticities: Whether to give percentage changes, such as the price elasticities of shares.

        Raises:
            InputError: A name is not that of a covariate or a measure.

        Examples:
            >>> bool(estimate.effects(["quality"]).to_frame().loc[("quality", "bid"), "lower"] > 0)
            True
        """
        names = {"covariates": covariates, "outcomes": outcomes}
        options = {key: [own] if isinstance(own, str) else own for key, own in names.items()}
        return self._new_table(
            "effects", options | {"as_elasticities": elasticities}, Where(address, workers, progress)
        )

    def thresholds(
        self, size: str, *, address: str | None = None, workers: int | None = None, progress: bool = True
    ) -> Findings:
        """Bresnahan and Reiss's entry thresholds, and their ratios per firm, for an `entry` game.

        Args:
            size: The column that holds a market's size. The job may use it in any terms.

        Raises:
            InputError: The model is no such game, or has no such covariate.

        Examples:
            >>> job = {"model": {"name": "entry", "players": 2, "number": "firms", "common": ["log(people)"]}}
            >>> job["model"]["market_shock"] = "only"
            >>> towns = pd.DataFrame({"people": np.geomspace(0.2, 9, 500)})
            >>> towns = raysearch.simulate(job, {"log(people)": 1, "rival_1": -1}, data=towns)
            >>> list(raysearch.estimate(job, data=towns).thresholds("people").to_frame().index)
            ['S1', 'S2', 's2/s1']
        """
        return self._new_table("thresholds", {"size": size}, Where(address, workers, progress))

    def counterfactual(
        self,
        change: Mapping[str, Any] | None = None,
        where: Any = None,
        remove: Sequence[str] | None = None,
        merge: Sequence[str] | None = None,
        parameters: Mapping[str, float | Callable[[float], float]] | None = None,
        data: "Frame | None" = None,
        measures: Sequence[str] | Mapping[str, Callable[..., Any] | None] | None = None,
        *,
        merged: str = "best",
        selection: Any = None,
        given_outcomes: bool = False,
        moves: bool = False,
        address: str | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> Counterfactual:
        """Each measure before a change and after it. Both have the same shocks.

        Args:
            change: For any columns: a value, one for each row, or a function of the column. Their terms follow.
            where: A column of flags, or a function of the data that gives them. `change` reaches only these rows, and
                measures are over their observations.
            remove: Players who can no longer enter.
            merge: Players who become one.
            parameters: For any parameters: a value, or a function of the old one.
            data: A whole new table of covariates. If it has the job's observations, they are compared row by row.
            measures: The names of those to show. Or by name, functions of the covariates `x` and the outcomes `y`.
            merged: The merged firm has the "best" of its parts' covariates and shocks, their "mean", or for an airline
                the best covariates and "new" shocks.
            selection: "any" assumes nothing where the game changes. Under "kept", an equilibrium that survives is kept.
                It may also be any rule that a job can assume. By default it is the job's.
            given_outcomes: Whether to keep only the shocks that agree with each observation's outcome.
            moves: Whether to add the shares that go from each market structure to each other.

        Raises:
            InputError: The result is unfinished, or the change cannot be made.
            ModelError: One of your functions crashed.

        Examples:
            >>> same = estimate.counterfactual(change={"quality": lambda quality: quality})
            >>> same.to_frame().loc["bid", ["lower", "upper"]].tolist()
            [0.0, 0.0]
        """
        options = {"change": change, "where": where, "parameters": parameters, "data": data}
        options |= {"remove": remove, "merge": merge, "merged": merged}
        options |= {"measures": measures, "selection": selection, "given_outcomes": given_outcomes, "moves": moves}
        return self._new_table("counterfactual", options, Where(address, workers, progress))
