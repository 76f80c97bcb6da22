"""The object that `estimate` returns: the best fit, and large-sample intervals around it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, last_line, suggestion
from raysearch.inference.result import MANY_WITHOUT_EQUILIBRIUM
from raysearch.results import layouts
from raysearch.results.analysis import Analysis
from raysearch.results.listing import (
    COLUMNS,
    LARGE_SAMPLE,
    OUTWARD,
    UNFINISHED,
    WARNING,
    Listing,
    omission_note,
    p_value_text,
    specification_notes,
)
from raysearch.results.listing import level as percent
from raysearch.results.markup import Latex
from raysearch.results.misses import WORST_MOMENTS, fit_table, worst_moments
from raysearch.results.rendering import Sheet, records
from raysearch.results.tabular import Labels, Rows
from raysearch.search.endpoints import AT_BOUND, AT_FAILURES, MOVING, SETTLED, STALLED, UNBOUNDED
from raysearch.store.manifest import names_in_tables
from raysearch.support.notes import Note, prefixed, warnings_stored_in

OF_THE_FIT = "The large-sample test of the model's fit has a p-value of"
_FEW_CLUSTERS = 30
_FEW_OBSERVATIONS_A_PARAMETER = 15
_BEST = {
    "distance": "fit these moments best, and other moments would give others",
    "likelihood": "make the data likeliest, and their intervals allow for that",
}
_SO_FAR = "The best point so far, which is no estimate yet"


class Estimate(Analysis):
    """The best fit of a model's moments, with a large-sample interval for each parameter, combination and quantity.

    Get one from `raysearch.estimate`. It prints as a table, also in a notebook. Each interval holds by itself, and only
    approximately. If the model is wrong, it holds for the value that fits best in the population.

    Attributes:
        state: "finished", or "stopped" if there are no intervals yet.
        theta: One best-fitting value of all the parameters, fixed ones too. If it was stopped, the best so far.
        estimand: What was held fixed. Its "criterion" is "likelihood" or "distance". A distance has the θ of its
            features and weights as "anchor", and the number of simulated observations as "draws".
        p_value: Of the large-sample test that the model is right. It is never below 0.001.
        criterion: The least sum of the moments' squared misses, in standard deviations.
        observations: The size of the sample.
        clusters: The number of clusters, or None if each observation is its own.

    Examples:
        >>> estimate = raysearch.estimate("job.toml")
        >>> estimate.p_value > 0.05
        True
    """

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document
        self._ends = document.get("ends", {})
        self.state: str = "finished" if self._ends else "stopped"
        self.theta: dict[str, float] = dict(document.get("theta", {}))
        self.estimand: dict[str, Any] = dict(document.get("estimand", {}))
        self.p_value: float = document.get("p_value", math.nan)
        self.criterion: float = document.get("criterion", math.nan)
        self.observations: int = document["observations"]
        self.clusters: int | None = document["clusters"]

    def intervals(self, level: float | None = None) -> pd.DataFrame:
        """The estimates and their intervals.

        Args:
            level: Such as 0.9. By default, 1 − `test.alpha`. Another level takes no new search.

        Returns:
            A row for each reported parameter, combination and quantity. The best-fitting values run from
            `estimate_lower` to `estimate_upper`, and `estimate` is their middle. `lower` and `upper` are the interval's
            ends, which may be infinite. `lower_basis` and `upper_basis` are "large-sample", and each end has a status.

        Raises:
            InputError: The level is not between 0 and 1.

        Examples:
            >>> row = estimate.intervals(0.9).loc["quality"]
            >>> bool(row.lower < row.estimate < row.upper)
            True
        """
        in_tables = names_in_tables(self._document)
        return self._intervals_of([name for name in self._ends if name not in in_tables], level)

    def _intervals_of(self, quantities: Sequence[str], level: float | None = None) -> pd.DataFrame:
        level = 1 - self._document["alpha"] if level is None else level
        if not (isinstance(level, int | float | np.floating) and 0 < level < 1):
            raise InputError(f"level = {level!r} is not between 0 and 1. For 90%, give 0.9.")
        score = self._score((1 + float(level)) / 2)
        rows = {name: self._row(name, score) for name in quantities}
        for name in self._document.get("free", []):  # of a stopped estimate
            rows[name] = dict.fromkeys(("estimate", "estimate_lower", "estimate_upper"), self.theta[name])
            rows[name] |= {f"{side}_status": MOVING for side in OUTWARD}
        table = pd.DataFrame.from_dict(rows, "index", columns=COLUMNS).rename_axis("parameter")
        return table if self.state == "finished" else table.assign(state=UNFINISHED)

    def _best_theta(self) -> Mapping[str, float]:
        return self.theta

    def _table_descriptions(self) -> Mapping[str, Any]:
        return self._document.get("tables", {}) if self._ends else {}

    def _row(self, name: str, score: float) -> dict[str, Any]:
        row: dict[str, Any] = {}
        for side, sign in OUTWARD.items():
            best, limit, values = self._outwards(name, side)
            end = min(_along(score, self._document["scores"], values), limit)
            status = self._status(self._ends[name][side], end >= limit)
            if status == AT_FAILURES and math.isinf(best):  # it has no value at the best fit
                best = end = math.nan
            row |= {f"estimate_{side}": sign * best + 0.0, side: sign * end + 0.0}  # no negative zero
            row |= {f"{side}_basis": LARGE_SAMPLE, f"{side}_status": status}
        finite = [row[key] for key in ("estimate_lower", "estimate_upper") if math.isfinite(row[key])]
        return row | {"estimate": sum(finite) / len(finite) if finite else self.theta.get(name, math.nan)}

    def _status(self, end: Mapping[str, Any], is_at_limit: bool) -> str:
        """What stopped the widest interval need not have stopped a narrower one."""
        if end["is_bound"] and is_at_limit and end["status"] != STALLED:
            return AT_BOUND
        has_stopped_short = end["status"] in (AT_BOUND, UNBOUNDED) or "estimand" in self._document
        return SETTLED if has_stopped_short and not is_at_limit else end["status"]

    def _outwards(self, name: str, side: str) -> tuple[float, float, list[float]]:
        """The furthest best fit, the limit, and the end at each of the scores, all growing away from the estimate."""
        end = self._ends[name][side]
        stored = (end["best"], end["limit"], *end["values"])
        best, limit, *values = (math.inf if own is None else OUTWARD[side] * own for own in stored)
        return best, limit, values

    def _score(self, probability: float) -> float:
        """A normal quantile, or Student's where the variance comes from clusters."""
        if self.clusters is None:
            return NormalDist().inv_cdf(probability)
        from scipy.special import stdtrit  # reading a run otherwise needs no SciPy

        return float(stdtrit(self.clusters - 1, probability))

    def p_value_of(self, name: str, value: float = 0.0) -> float:
        """The large-sample p-value of one value of a parameter, combination or quantity, with the others free.

        It is 1 less the level of the interval that ends at `value`. Those below 0.01 are extrapolated.

        Raises:
            InputError: Nothing of that name has been estimated.

        Examples:
            >>> estimate.p_value_of("quality", 0) < 0.05
            True
        """
        from scipy.special import ndtr, stdtr

        if name not in self._ends:
            raise InputError(f"There is no estimate of '{name}'. {suggestion(name, list(self._ends))}")
        for side, sign in OUTWARD.items():
            _, limit, values = self._outwards(name, side)
            if sign * value > values[0]:
                is_beyond = sign * value > limit or values[-1] == values[0]
                score = math.inf if is_beyond else _score_at(sign * value, values, self._document["scores"])
                return 2 * float(ndtr(-score) if self.clusters is None else stdtr(self.clusters - 1, -score))
        return 1.0

    def fit(self) -> pd.DataFrame:
        """How well the model fits each moment at `theta`, the largest miss first. The columns are `Region.fit`'s.

        Examples:
            >>> bool(estimate.fit()["miss"].abs().max() < 4)
            True
        """
        return fit_table(self._document.get("moments", []))

    @property
    def misfits(self) -> bool:
        """Whether the data reject the model at the job's level, in the large-sample test."""
        return bool(self.p_value <= self._document["alpha"])

    @property
    def warnings(self) -> list[str]:
        """What a reader of the intervals must be told: of doubtful data, a poor fit, a small sample, and failures."""
        document = self._document
        found = warnings_stored_in(document)
        if self.misfits:
            found.append(
                f"A large-sample test rejects the model, and '{self.fit().index[0]}' misses most. The estimates are "
                f"then the values that {_BEST[self.estimand.get('criterion', 'distance')]}."
            )
        if self.clusters is not None and self.clusters < _FEW_CLUSTERS:
            found.append(f"With only {self.clusters} clusters, large-sample intervals can be too narrow.")
        elif self.observations < _FEW_OBSERVATIONS_A_PARAMETER * document.get("dimension", 0):
            found.append("With so few observations for each parameter, large-sample intervals can be too narrow.")
        if (share := document.get("no_equilibrium", 0.0)) >= MANY_WITHOUT_EQUILIBRIUM:
            is_even = self.estimand and not document.get("is_network")
            rule = " The estimate takes all their outcomes to be equally likely." if is_even else ""
            found.append(f"At the best fit, {share:.0%} of the observations have no equilibrium.{rule}")
        if self._ends and not self.estimand:
            found.append(Note("raysearch 0.2.0 made this estimate, by a method that can be far off.", "Make it again."))
        if not document.get("has_converged", True):
            found.append(
                Note(
                    "The search for the best fit did not converge, so the estimates are rough.",
                    "Bound the parameters that have run far, or fix some.",
                )
            )
        if document.get("failures"):
            found.append(
                Note(
                    f"{document['failures']:,} of the estimate's evaluations failed, so an interval may be too narrow.",
                    f"The first: {last_line(document['first_failure'])}",
                )
            )
        return found

    @property
    def method(self) -> list[str]:
        """Sentences on the guarantee, the sample's design and the fit."""
        document = self._document
        if self.state != "finished":
            return [f"The estimate is unfinished: it was stopped by {document.get('reason') or 'an interruption'}."]
        found = [
            "Large-sample intervals hold one at a time and approximately, for the best-fitting value if the model is "
            "wrong."
        ]
        if self.estimand.get("criterion") == "likelihood":
            found.append("The estimates are those of maximum likelihood.")
        if self.clusters is not None:
            units = "separate groups or networks" if document.get("is_network") else "the panel's units"
            by = f"'{document['cluster']}'" if document["cluster"] else units
            found.append(f"They allow for {self.clusters:,} clusters, by {by}.")
        elif document.get("is_network"):
            found.append(
                "Their variances come from simulating the whole network. That rests on the model's law of the shocks, "
                "and on each person's influence fading with distance."
            )
        if document["weights"]:
            found.append(f"They and the estimates are weighted by '{document['weights']}'.")
        found.append(f"{OF_THE_FIT} {p_value_text(self.p_value)}.")
        return found

    @property
    def notes(self) -> list[str]:
        """What every form of the table carries: the sample's size, `method`, and `warnings`."""
        found = [f"{self.observations:,} observations.", *self.method]
        found += specification_notes(self._document.get("selection"), self._document.get("unreported", []))
        if omitted := self._document["omit_features"]:
            found.append(omission_note(omitted))
        return found + [prefixed(WARNING, warning) for warning in self.warnings]

    @property
    def kind(self) -> str:
        """What the intervals are, in a few words."""
        return self._listing().kind

    def _listing(self, level: float | None = None) -> Listing:
        document = self._document
        intervals = self.intervals(level)
        kind = f"{percent(document['alpha'] if level is None else 1 - level)} {LARGE_SAMPLE}"
        is_finished = self.state == "finished"
        # An estimate of 0.2.0 does not say which parameters were tied, so it shows their values.
        others = {name: value for name, value in self.theta.items() if name not in intervals.index}
        included = {name: value for name, value in others.items() if name in document.get("unreported", [])}
        held = {name: value for name, value in others.items() if name not in included}
        return Listing(
            intervals,
            caption=f"Estimates, each with a {kind} interval" if is_finished else _SO_FAR,
            heading=f"{kind} interval",
            kind=kind if is_finished else UNFINISHED,
            notes=self.notes,
            held=held | document.get("ties", {}),
            truth=document["truth"],
            observations=self.observations,
            p_value=self.p_value,
            included=included,
        )

    def to_latex(self, level: float | None = None, rows: Rows = None, labels: Labels = None) -> str:
        """The table of `intervals(level)` as a LaTeX `tabular`, with what its `notes` state.

        Args:
            level: Such as 0.9. By default, 1 − `test.alpha`.
            rows: Which rows to show, in order. By default, all.
            labels: What to call any of them, in plain text or as `Math`.

        Examples:
            >>> "large-sample" in estimate.to_latex()
            True
        """
        return layouts.marked(self._listing(level), self._labels(rows, labels), Latex()).to_latex()

    def to_dict(self) -> dict[str, Any]:
        """The result as `raysearch estimate --json` prints it. An infinite end is None.

        Examples:
            >>> estimate.to_dict()["intervals"]["quality"]["lower_basis"]
            'large-sample'
        """
        return {
            "state": self.state,
            "level": 1 - self._document["alpha"],
            "guarantee": LARGE_SAMPLE,
            "observations": self.observations,
            "clusters": self.clusters,
            "intervals": records(self.intervals()),
            "counterfactuals": self._document_of_counterfactuals(),
            "theta": self.theta,
            "estimand": self.estimand,
            "p_value": self.p_value if self._ends else None,
            "criterion": self.criterion if self._ends else None,
            "moments": records(self.fit().head(WORST_MOMENTS)),
            "warnings": self.warnings,
            "notes": self.notes,
        }

    def _parts(self) -> list[Sheet | str]:
        if self.state != "finished":
            so_far = [dataclasses.replace(self._for_a_screen(), notes=())] if self.theta else []
            return [f"{self.method[0]} Run the same command again to resume.", *so_far]
        table = dataclasses.replace(self._for_a_screen(), notes=())
        return [table, worst_moments(self.fit()), *self.notes, *self._parts_of_counterfactuals()]


def _along(place: float, places: list[float], values: list[float]) -> float:
    """Linear interpolation. Beyond the last place, it goes on with the mean slope."""
    finite = sum(map(math.isfinite, values))
    if finite < len(values):
        is_known = finite and place <= places[finite - 1]
        return float(np.interp(place, places[:finite], values[:finite])) if is_known else math.inf
    beyond = max(place - places[-1], 0.0) * (values[-1] - values[0]) / (places[-1] - places[0])
    return float(np.interp(place, places, values) + beyond)


def _score_at(value: float, values: list[float], scores: list[float]) -> float:
    """The score of the interval that ends at this value. No finite value is ruled out by one that is infinite."""
    finite = sum(map(math.isfinite, values))
    if finite < len(values):
        return float(np.interp(value, values[:finite], scores[:finite]))
    return _along(value, values, scores)
