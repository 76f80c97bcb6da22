"""A whole estimate, as a document that a folder can keep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raysearch.errors import InputError, NumericalError
from raysearch.estimation import tasks
from raysearch.estimation.descent import Place
from raysearch.estimation.ends import document_of, finite_or_none, walk_all
from raysearch.estimation.estimator import Anchor, End, Estimator
from raysearch.estimation.fitting import BestFit, Fitting
from raysearch.estimation.plans import Failed, Plan, do
from raysearch.estimation.profiles import SCORES, Profile
from raysearch.estimation.quantities import basis_of
from raysearch.estimation.tasks import Centre, Node
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.search.endpoints import Target
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

_FEWEST_OBSERVATIONS = 15
_FEWEST_A_PARAMETER = 5
_MOST_MOVES = 3  # of the best fit, to a better one that a profile has found
_LEAST_P_VALUE = 0.001  # no approximation is worth more digits


def starts_for(law: Law, blocks: Sequence[Block], space: Space, given: Sequence[Floats]) -> list[Floats]:
    """The model's guess at the data goes first, since the job's own starts should not decide the result."""
    defaults = {name: parameter.start for name, parameter in law.parameters.items()}
    guess = defaults | {name: value for name, value in law.guess(blocks).items() if np.isfinite(value)}
    starts: list[Floats] = []
    first = space.point(guess)
    for point in (first if space.feasible(first) else space.towards(space.start, first), *given):
        if not any(np.allclose(point, other, 1e-9, 0) for other in starts):
            starts.append(point)
    return starts


class Procedure:
    """The plan of one estimate.

    Attributes:
        doing: What it is at, for a progress bar.
    """

    def __init__(
        self,
        estimator: Estimator,
        starts: Sequence[Theta],
        combinations: Mapping[str, Mapping[str, float]] | None = None,
        report: Sequence[str] | None = None,
    ) -> None:
        self._estimator = estimator
        self._space = estimator.space
        self._starts = starts
        reported = self._space.reported(report)
        parameters = {name: {name: 1.0} for name in self._space.values if name in reported}
        self._linear = parameters | dict(combinations or {})
        self._fitting = Fitting(estimator, self._note_best)
        self.doing = "best fit"
        self._theta: dict[str, float] = {}
        _require_enough(estimator.sample.size, self._space.dimension)

    def _note_best(self, place: Place) -> None:
        self._theta = self._space.theta(place.point)

    def so_far(self) -> dict[str, Any]:
        """The document of an estimate that has been stopped. It has the best point yet, if there is one."""
        sample = self._estimator.sample
        free = [name for name in self._theta if name in self._space.names]
        return {"theta": self._theta, "free": free, "observations": sample.size, "clusters": sample.cluster_count}

    def plan(self) -> Plan[dict[str, Any]]:
        """The best fit, the test of the fit, and each end at each of the `scores`. Infinite numbers are None."""
        estimator = self._estimator
        space = self._space
        defaults = space.point({name: parameter.start for name, parameter in estimator.law.parameters.items()})
        # A model's defaults are no better than its guess, unless that cannot be used.
        given = [point for point in map(space.point, self._starts) if not np.array_equal(point, defaults)]
        starts = starts_for(estimator.law, estimator.blocks, space, given)
        fit = yield from self._fitting.find(starts, space.start)

        self.doing = "intervals"
        for moves in range(_MOST_MOVES + 1):
            best = self._needed((yield from do(tasks.centre, fit.anchor, fit.place)))
            if moves == _MOST_MOVES:
                best = best._replace(may_move=False)
            profiles = yield from self._profiles(fit, best)
            if not (better := [profile.better for profile in profiles if profile.better]):
                break
            fit = yield from self._fitting.move(fit, min(better, key=lambda place: place.value))

        self.doing = "test of the fit"
        anchor = fit.anchor
        place = best.place
        if anchor.kind == "likelihood":
            anchor = Anchor("model", tuple(place.point), self._fitting.rough_draws)
            place = place.under_another_criterion()
        elif anchor.set_aside:
            anchor = anchor._replace(set_aside=())
            place = place._replace(misses=None)
        verdict = self._needed((yield from do(tasks.verdict, anchor, place)))
        return self._document(fit, verdict, profiles) | {"basis": basis_of(fit.anchor, best.place, profiles)}

    def _needed(self, result: Any) -> Any:
        if isinstance(result, Failed):
            raise NumericalError(f"The estimate failed at its best fit. {result.message}")
        return result

    def _profiles(self, fit: BestFit, best: Centre) -> Plan[list[Profile]]:
        profiles = []
        for name, of_all in self._linear.items():
            weights = self._space.linear(of_all)[0]
            for sign in (-1.0, 1.0):
                end = End(name, sign, tuple(weights))
                limit = Target(name, "", sign * weights).limit(self._space)
                profiles.append(Profile(fit.anchor, best, end, limit, self._estimator.sample.size))
        yield from walk_all(profiles, [Node(place, excess) for place, excess in fit.others], is_thorough=True)
        return profiles

    def _document(self, fit: BestFit, verdict: tasks.Verdict, profiles: Sequence[Profile]) -> dict[str, Any]:
        constants = [self._space.linear(self._linear[profile.end.name])[1] for profile in profiles]
        held_at = self._space.theta(np.array(fit.anchor.point)) if fit.anchor.point else None
        return {
            "theta": self._space.theta(fit.place.point),
            "observations": self._estimator.sample.size,
            "clusters": self._estimator.sample.cluster_count,
            "dimension": self._space.dimension,
            "estimand": {
                "criterion": "likelihood" if held_at is None else "distance",
                "anchor": held_at,
                "draws": fit.anchor.draws if self._estimator.is_simulated else 0,
                "set_aside": float(np.sum(np.square(fit.anchor.set_aside))),
            },
            "criterion": verdict.distance,
            "p_value": max(verdict.p_value, _LEAST_P_VALUE),
            "no_equilibrium": verdict.no_equilibrium,
            "has_converged": fit.place.state == "converged",
            "scores": list(SCORES),
            "moments": [{key: finite_or_none(value) for key, value in row.items()} for row in verdict.moments],
            **document_of(profiles, constants),
        }


def _require_enough(size: int, dimension: int) -> None:
    if size < (needed := max(_FEWEST_OBSERVATIONS, _FEWEST_A_PARAMETER * dimension)):
        raise InputError(
            f"There are {size} observations for {dimension} free parameters, and large-sample intervals need at least "
            f"{needed}. Fix some parameters, or use `raysearch run`, whose intervals hold at any sample size."
        )
