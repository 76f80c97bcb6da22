"""The best fit, and the fixed steps that settle which criterion it is the best fit of."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.errors import NumericalError
from raysearch.estimation import tasks
from raysearch.estimation.descent import USUAL_DAMPING, Place
from raysearch.estimation.estimator import Anchor, Estimator
from raysearch.estimation.frames import Frame
from raysearch.estimation.plans import Failed, Plan, Result, do, together
from raysearch.support.arrays import Floats

_ROUGH, _FAIR, _FINE = 0.3, 0.05, 0.01  # tolerances of the criterion
_MOST_TASKS = 40  # in one descent
_MOST_TASKS_FROM_AFAR = 8
_FEWEST_DRAWS = 2**13
_ROUGH_DRAWS_A_CELL = 2
_MOST_DRAWS = 2**19
_EFFORT, _EFFORT_A_DRAW = 2**23, 2**9  # draws times squared parameters: in all, and for each draw of the first steps
_LITTLE_NOISE, _LITTLE_NOISE_IN_A_COPY = 0.001, 0.03  # the simulation's variance, as a share of the data's
_FEWEST_COPIES = 4
_MOST_COPIES = 24
_LITTLE_ROUGHNESS = 0.15  # of the criterion, which moves an end by about 1% of its interval's width
_MOST_ROUGHNESS = 1.5
# The softness of the steps that set an anchor. Of many θ that fit, they then take the one with the most even selection.
_EVENNESS = 50.0
_MOST_FAR_ANCHORS = 4
_CLEARLY_BETTER = 1.0  # a later start must gain so much, or the job's starts would decide the last digits
_WITHIN_REACH = 15.0  # another minimum whose criterion exceeds the least by more is in no interval
_APART = 2.0  # standard deviations


class BestFit(NamedTuple):
    """`others` are further local minima that fit nearly as well, each with about its excess."""

    anchor: Anchor
    place: Place
    others: list[tuple[Place, float]]


class Fitting:
    """Finds the best fit. `report` is told of each better place, so that a stopped estimate has something to show."""

    def __init__(self, estimator: Estimator, report: Callable[[Place], None]) -> None:
        self._estimator = estimator
        self._space = estimator.space
        self._report = report
        self._size = estimator.sample.size
        self.rough_draws = max(_FEWEST_DRAWS, _ROUGH_DRAWS_A_CELL * len(estimator.sample.cell_weights))

        # The number of evaluations grows as the square of the parameters', so fewer parameters can have more draws.
        effort = max(_EFFORT, _EFFORT_A_DRAW * self.rough_draws) / self._space.dimension**2
        self._most_draws = min(effort, max(_MOST_DRAWS, 4 * self.rough_draws))

    def find(self, starts: Sequence[Floats], last_resort: Floats) -> Plan[BestFit]:
        """The first of the `starts` should not depend on the job's own. The `last_resort` is for when all fail.

        A distance takes three steps. The first has weights from the data. Each of the other two holds its features and
        weights at the fit before it. Iterating further need not end, and would leave open what is estimated.
        """
        if self._estimator.has_likelihood:
            return (yield from self._from_several_starts(lambda _: Anchor("likelihood"), starts, last_resort, _FINE))
        first = yield from self._from_several_starts(
            lambda start: Anchor("data", tuple(start), self.rough_draws, _EVENNESS), starts, last_resort, _ROUGH
        )
        return (yield from self._anchored(first.place, first.others))

    def move(self, fit: BestFit, better: Place) -> Plan[BestFit]:
        """From a place that a profile has found to beat the best fit. If that was far off, so was its anchor."""
        gain = fit.place.value - better.value
        if (
            fit.anchor.point
            and gain > _WITHIN_REACH
            and self._distance(better, fit.place.point) > math.sqrt(self._size)
        ):
            return (yield from self._anchored(better, []))
        others = [(place, excess + gain) for place, excess in [(fit.place, 0.0), *fit.others]]
        return (yield from self._finish(fit.anchor, better, others))

    def _anchored(self, place: Place, others: list[tuple[Place, float]]) -> Plan[BestFit]:
        """The two steps whose features and weights are those of a fit."""
        draws = self.rough_draws * (4 if 16 * self.rough_draws <= self._most_draws else 1)
        # Weights from a wholly wrong place are no step at all.
        for _ in range(_MOST_FAR_ANCHORS):
            anchor = Anchor("model", tuple(place.point), draws, _EVENNESS)
            place = _needed((yield from self.descend(anchor, place.under_another_criterion(), _FAIR, reports=True)))
            if self._distance(place, np.array(anchor.point)) < 2 * math.sqrt(self._size):
                break
        plans = [self._from_afar(anchor, other.under_another_criterion(), place) for other, _ in others]
        second = self._best_of(anchor, [place, *(yield from together(plans))])

        anchor = yield from self._with_enough_draws(second.place)
        others = [(other.under_another_criterion(), excess) for other, excess in second.others]
        fit = yield from self._finish(anchor, second.place.under_another_criterion(), others)
        if anchor.roughness <= _MOST_ROUGHNESS:
            return fit

        # The misses of a grossly wrong model would make the criterion too rough to profile. Setting a share of those
        # that no θ removes aside leaves the best fit where it is.
        kept = _MOST_ROUGHNESS / anchor.roughness
        misses = _needed((yield from do(tasks.lasting_misses, anchor, fit.place)))
        anchor = anchor._replace(set_aside=tuple(((1 - kept) * misses).tolist()), roughness=_MOST_ROUGHNESS)
        return (yield from self._finish(anchor, fit.place.under_another_criterion(), others))

    def _finish(self, anchor: Anchor, place: Place, others: list[tuple[Place, float]]) -> Plan[BestFit]:
        """The descent on the last criterion."""
        return BestFit(anchor, _needed((yield from self.descend(anchor, place, _FINE, reports=True))), others)

    def descend(
        self, anchor: Anchor, place: Place, tolerance: float, most: int = _MOST_TASKS, reports: bool = False
    ) -> Plan[Place | Failed]:
        """One descent to its end, or through its `most` tasks."""
        place = place._replace(state="moving", small_gains=0, damping=USUAL_DAMPING)
        for _ in range(most):
            found = yield from do(tasks.descend, anchor, place, tolerance + self._roughness(anchor, place) / 2)
            if isinstance(found, Failed):
                return found
            place = found
            if reports:
                self._report(place)
            if place.state != "moving":
                break
        return place

    def _roughness(self, anchor: Anchor, place: Place) -> float:
        """Of the criterion. Until it has been measured, it is taken to be that of a typical discrete outcome."""
        if anchor.correction or not anchor.draws or not self._estimator.is_simulated or math.isinf(place.value):
            return anchor.roughness
        return 4 * math.sqrt(min(max(place.bare_value, 0.0), self._size) * math.sqrt(self._size) / anchor.draws)

    def _from_several_starts(
        self, anchor_at: Callable[[Floats], Anchor], starts: Sequence[Floats], last_resort: Floats, tolerance: float
    ) -> Plan[BestFit]:
        """From the first start that works, from the others, and from both sides of where the first led."""
        for start in [*starts, last_resort]:
            anchor = anchor_at(start)
            starts = starts[1:]
            found = yield from self.descend(anchor, Place(start), tolerance, reports=True)
            if isinstance(found, Place):
                break
        first = _needed(found)
        assert first.axes is not None

        frame = Frame(self._space, first.point, first.axes)
        step = np.random.default_rng(0).standard_normal(len(first.point))
        step *= math.sqrt(self._size) / 2 / np.linalg.norm(step)
        places = [Place(frame.reach(sign * step), first.axes, first.units) for sign in (1, -1)]
        places += [Place(start) for start in starts]

        # A start can be so far off that nothing changes around it. Coefficients of 0 seldom are.
        is_unbounded = np.isinf(self._space.lower) & np.isinf(self._space.upper)
        zeros = self._space.towards(first.point, np.where(is_unbounded, 0.0, start))
        if not np.array_equal(zeros, start):
            places.append(Place(zeros))

        others = yield from together([self._from_afar(anchor, place, first) for place in places])
        best = self._best_of(anchor, [first, *others])
        if best.place is first:
            return best
        place = _needed((yield from self.descend(anchor, best.place, tolerance, reports=True)))
        return best._replace(place=place)

    def _from_afar(self, anchor: Anchor, place: Place, known: Place) -> Plan[Place | Failed]:
        """A descent that is given up once it joins a `known` one, or gains too slowly ever to rival it."""
        roughness = self._roughness(anchor, known)
        for _ in range(_MOST_TASKS_FROM_AFAR):
            found = yield from do(tasks.descend, anchor, place, _ROUGH + roughness)
            if isinstance(found, Failed):
                return found
            gain = place.value - found.value
            place = found
            has_joined = self._distance(known, place.point) < _APART + roughness
            if place.state != "moving" or has_joined or place.bare_value - 4 * gain > known.value + _WITHIN_REACH:
                break
        return place

    def _best_of(self, anchor: Anchor, found: Sequence[Place | Failed]) -> BestFit:
        places = [place for place in found if isinstance(place, Place)]
        roughness = self._roughness(anchor, places[0])
        best = min(places, key=lambda place: place.value - (_CLEARLY_BETTER + 2 * roughness) * (place is places[0]))
        kept = [best]
        for place in places:
            is_apart = all(self._distance(other, place.point) > _APART + roughness for other in kept)
            if is_apart and place.bare_value < best.bare_value + _WITHIN_REACH:
                kept.append(place)
        self._report(best)
        return BestFit(anchor, best, [(place, place.bare_value - best.bare_value) for place in kept[1:]])

    def _distance(self, place: Place, point: Floats) -> float:
        assert place.axes is not None
        return float(np.linalg.norm(Frame(self._space, place.point, place.axes).steps_to(point)))

    def _with_enough_draws(self, place: Place) -> Plan[Anchor]:
        """The last anchor.

        Near one θ, most of a simulation's error is constant, and further copies of it can correct that once and for
        all. The rest makes the criterion rough, in proportion to the misses, and only more draws reduce it.
        """
        anchor = Anchor("model", tuple(place.point), self.rough_draws)
        if not self._estimator.is_simulated:
            return anchor
        noise = _needed((yield from do(tasks.simulation_noise, anchor, place, _FEWEST_COPIES, True)))
        roughness = 2 * math.sqrt(noise.change * max(place.bare_value, 1.0))
        wanted = max((roughness / _LITTLE_ROUGHNESS) ** 2, noise.level / _LITTLE_NOISE_IN_A_COPY, 1.0)
        factor = 2 ** max(min(round(math.log2(wanted)), math.floor(math.log2(self._most_draws / anchor.draws))), 0)
        anchor = anchor._replace(draws=factor * anchor.draws)

        copies = int(np.clip(noise.level / factor / _LITTLE_NOISE, _FEWEST_COPIES, _MOST_COPIES))
        noise = _needed((yield from do(tasks.simulation_noise, anchor, place, copies, False)))
        correction = tuple(noise.correction.tolist())
        return anchor._replace(correction=correction, noise=noise.level / copies, roughness=roughness / factor**0.5)


def _needed(result: Result | Failed) -> Result:
    if isinstance(result, Failed):
        raise NumericalError(f"The best fit could not be found. {result.message}")
    return result
