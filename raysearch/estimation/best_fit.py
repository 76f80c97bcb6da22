"""The best fit: descents under a first anchor, and then steps that move the anchor along until it stays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raysearch.errors import NumericalError
from raysearch.estimation.evaluations import CRITERION, Evaluations, Workers
from raysearch.estimation.resampling import Linearised
from raysearch.search import options
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.local import LocalModel, Screens, probe_points
from raysearch.search.rays import screens_at
from raysearch.search.space import Space
from raysearch.search.start import Descent, Outset
from raysearch.search.subsearches import Subsearches
from raysearch.support.arrays import Floats

_DOING = "best fit"
_AS_GOOD = 1.0  # in standard deviations: a later start must fit better by more than this to be preferred
_MOST_STEPS = 40
_STAYS = 0.05  # a step that changes the misses by fewer standard deviations ends the iteration
_RADIUS, _MOST_HALVINGS = 4.0, 6
_SHARES = (0.05, 3.0)  # the least and the most of a step that is taken


@dataclass(frozen=True)
class BestFit:
    """`model` is around the best fit, and its misses are in `unit` standard deviations."""

    model: LocalModel
    unit: float
    evaluations: Evaluations  # anchored at the best fit
    misses: Floats  # there, in standard deviations
    has_converged: bool

    @property
    def point(self) -> Floats:
        """One of the best-fitting points."""
        return self.model.centre

    @property
    def criterion(self) -> float:
        """Its least value."""
        return float(np.sum(np.maximum(self.misses, 0.0) ** 2))


def linearised(model: LocalModel, unit: float, step: Floats) -> Linearised:
    """The model of the misses after `step`, in standard deviations, of which its own unit has `unit`."""
    values, slopes = model.gauges[CRITERION][:2]
    _, normals, room = model.ball(math.inf)
    room = unit * np.maximum(room - normals @ step, 0.0)
    return Linearised(unit * (values + slopes @ step)[:-1], slopes[:-1], normals, room)


def find_best_fit(workers: Workers, space: Space, starts: Sequence[Floats]) -> BestFit:
    """The first of `starts` is the first anchor, and should not depend on the job's own start."""
    point, frame, unit = _descend(workers, space, starts)
    share, before, stays = 1.0, None, False
    for number in range(_MOST_STEPS + 1):
        evaluations = Evaluations(workers, space, point, _DOING)
        model = _local_model(evaluations, point, frame, unit)
        step = model.deepest(model.ball(_RADIUS))
        if step is None or number == _MOST_STEPS:
            break
        frame, still = model.frame, np.zeros(len(point))
        gain = unit * math.sqrt(max(model.gauge(still) ** 2 - model.gauge(step) ** 2, 0.0))
        if stays := min(share, 1.0) * gain < _STAYS and model.stretch.min() > 1 / options.ABOUT_RIGHT:
            break
        if before is not None:  # a secant tells how much the anchor's own move adds to a step, or takes back
            last = frame.steps(before)
            share = float(
                np.clip(
                    share * (last @ last) / max(last @ (last - step), 1e-300), _SHARES[0], min(2 * share, _SHARES[1])
                )
            )
        point, before = _stepped(evaluations, model, share * step), frame.axes @ step
    (misses,) = evaluations.misses([point])
    assert misses is not None
    return BestFit(model, unit, evaluations, misses, stays)


def _descend(workers: Workers, space: Space, starts: Sequence[Floats]) -> tuple[Floats, Frame, float]:
    """The best point that descents from the starts reach, the frame there, and a fitting unit for the misses."""
    for anchor in starts:
        evaluations = Evaluations(workers, space, anchor, _DOING)
        if (misses := evaluations.misses([anchor])[0]) is not None:
            break
    else:
        raise NumericalError(f"The moments could not be computed at any start. {workers.errors[0]}")
    unit = math.sqrt(max(len(misses) / 2, 4.0))  # about the norm of noise, so probes are long beside its roughness
    outset, best = Outset(space, starts, [CRITERION]), None
    for start in starts:
        descent, subsearches = Descent(outset, start, None, _DOING, 0), Subsearches(History.empty(len(start)))
        plan = subsearches.finish(0, [descent.descend([CRITERION])])
        evaluations.follow(plan, subsearches.history, lambda own: own / unit)
        if best is None or descent.gauge < best.gauge - _AS_GOOD / unit:
            best = descent
        if best.gauge < 1:  # no start could fit significantly better
            break
    assert best is not None
    return best.point, best.frame, unit


def _local_model(evaluations: Evaluations, point: Floats, frame: Frame, unit: float) -> LocalModel:
    axes = options.PROBE * np.eye(len(point))
    points = [point, *probe_points(evaluations.space, point, frame, np.vstack([axes, -axes]))]
    probes = evaluations.answers(screens_at(points, _DOING, 0, [CRITERION]), lambda own: own / unit)
    if probes.failed[0]:
        raise NumericalError(f"The moments could not be computed near the best fit. {evaluations.workers.errors[-1]}")
    screens = {CRITERION: Screens.of(probes, CRITERION)}
    return LocalModel.fit(evaluations.space, point, frame, screens, probes, options.GROWTH)


def _stepped(evaluations: Evaluations, model: LocalModel, step: Floats) -> Floats:
    """Where the step leads. It is halved while that fails, or while it is longer than the probes and fits worse."""
    for _ in range(_MOST_HALVINGS):
        point = model.point(step)
        before, after = evaluations.misses([model.centre, point])
        if before is not None and after is not None:
            is_better = np.linalg.norm(np.maximum(after, 0.0)) <= np.linalg.norm(np.maximum(before, 0.0))
            if is_better or np.linalg.norm(step) <= options.PROBE:
                return point
        step = step / 2
    return model.centre
