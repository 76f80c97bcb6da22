"""The best fit: descents that take the anchor along now and then, and then steps that move it until it stays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysearch.errors import NumericalError
from raysearch.estimation.evaluations import Criteria, Evaluations, Workers
from raysearch.estimation.resampling import Linearised
from raysearch.search import options
from raysearch.search.direct import EXACT, answers, descend
from raysearch.search.frame import Frame
from raysearch.search.local import LocalModel, Screens, probe_points
from raysearch.search.rays import screens_at
from raysearch.search.start import Descent, Outset
from raysearch.support.arrays import Floats

_DOING = "best fit"
# A later start is preferred if it lowers the misses by so many standard deviations, and to this share. Smaller gains
# come from where descents happen to pause, and would let the job's start decide the last digits.
_AS_GOOD, _CLEARLY_BETTER = 1.0, 0.8
_MOST_STEPS = 40
_NEW_ANCHOR, _LITTLE_GAIN = (
    0.5,
    0.97,
)  # a descent pauses once the misses have fallen to this share, or a step leaves this
_SAME_FIT = 0.3  # a descent that comes this near to an earlier one, as a share of its misses, would end there too
_STAYS, _NOISE = 0.05, 0.02  # a step is the last if it changes the misses by so few deviations, plus this share of them
_MOST_FRAMES = 3
_RADIUS, _MOST_HALVINGS = 4.0, 6
_MEMORY, _SECANT_RIDGE = 0.8, 0.02
_PROBES_UNDER_MISFIT = 0.2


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
    values, slopes = model.gauges[EXACT][:2]
    _, normals, room = model.ball(math.inf)
    room = unit * np.maximum(room - normals @ step, 0.0)
    return Linearised(unit * (values + slopes @ step)[:-1], slopes[:-1], normals, room)


def find_best_fit(criteria: Criteria, starts: Sequence[Floats]) -> BestFit:
    """The first of `starts` should not depend on the job's own, which then matter only if they lead to a better fit."""
    criteria = criteria._replace(space=replace(criteria.space, start=starts[0]))
    best, least_unit = _descend(criteria, starts)
    # The noise of simulated slopes is multiplied by the misfit, and longer probes have less of it.
    point, unit = best.point, least_unit * max(_PROBES_UNDER_MISFIT * best.gauge, 1.0)
    frame = Frame(best.frame.axes * unit / least_unit)
    points, changes, stays = list[Floats](), list[Floats](), False
    for number in range(_MOST_STEPS + 1):
        evaluations = criteria.anchored(point, _DOING)
        model = _local_model(evaluations, point, frame, unit)
        step = model.deepest(model.ball(_RADIUS))
        if step is None or number == _MOST_STEPS:
            break
        frame, misfit = model.frame, unit * model.gauge(np.zeros(len(point)))
        points, changes = [*points, point], [*changes, frame.axes @ step]
        step = _damped(*(frame.steps(np.array(own)) for own in (points, changes)))
        before, after = (np.maximum(linearised(model, unit, own).values, 0.0) for own in (0 * step, step))
        has_frame = model.stretch.min() > 1 / options.ABOUT_RIGHT or number >= _MOST_FRAMES
        if stays := bool(
            has_frame and np.linalg.norm(after - before) < _STAYS + _NOISE * max(misfit - least_unit, 0.0)
        ):
            break
        point = _stepped(evaluations, model, step)
    (misses,) = evaluations.misses([point])
    assert misses is not None
    return BestFit(model, unit, evaluations, misses, stays)


def _damped(points: Floats, steps: Floats) -> Floats:
    """The last step, damped according to how steps have changed from point to point, as in Anderson's method.

    If the model is wrong, the anchor's own move can take back several times a step, in some directions.
    """
    moves, changes = np.diff(points, axis=0), -np.diff(steps, axis=0)
    weights = _MEMORY ** np.arange(len(moves))[::-1, None] / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-12)
    moves, changes, identity = weights * moves, weights * changes, np.eye(points.shape[1])
    derivative = identity + np.linalg.solve(moves.T @ moves + _SECANT_RIDGE * identity, moves.T @ (changes - moves)).T
    left, sizes, right = np.linalg.svd(derivative)
    return right.T @ (left.T @ steps[-1] / np.maximum(sizes, 1.0))


def _descend(criteria: Criteria, starts: Sequence[Floats]) -> tuple[Descent, float]:
    """The best of the descents from the starts, and a fitting unit for the misses."""
    starts = list(starts)
    while starts and (misses := criteria.anchored(starts[0], _DOING).misses(starts[:1])[0]) is None:
        del starts[0]
    if not starts or misses is None:
        raise NumericalError(f"The estimate can use none of its starts. {_last_error(criteria.workers)}")
    unit = math.sqrt(max(len(misses) / 2, 4.0))  # about the norm of noise, so probes are long beside its roughness
    best, evaluations = _descend_with_anchor(criteria, starts[0], None, unit)
    for start in starts[1:]:
        if best.gauge < 1:  # no start could fit significantly better
            break
        other = _descent(evaluations, start, None, unit, 0.0, best)
        if other.gauge < min(best.gauge - _AS_GOOD / unit, _CLEARLY_BETTER * best.gauge):
            best, evaluations = _descend_with_anchor(criteria, other.point, other.frame, unit)
    return best, unit


def _descend_with_anchor(
    criteria: Criteria, point: Floats, frame: Frame | None, unit: float
) -> tuple[Descent, Evaluations]:
    """Weights from far away are poor, so the anchor follows each time the misses have fallen far."""
    last = None
    for _ in range(_MOST_STEPS):
        evaluations = criteria.anchored(point, _DOING)
        if (misses := evaluations.misses([point])[0]) is None:
            break
        enough = _NEW_ANCHOR * float(np.linalg.norm(np.maximum(misses, 0.0))) / unit
        last = (descent := _descent(evaluations, point, frame, unit, enough), evaluations)
        point, frame = descent.point, descent.frame
        if descent.gauge >= enough or descent.gauge < options.DEEP_INSIDE:
            break
    assert last is not None
    return last


def _descent(
    evaluations: Evaluations,
    start: Floats,
    frame: Frame | None,
    unit: float,
    enough: float,
    rival: Descent | None = None,
) -> Descent:
    """Under a fixed anchor, it ends at a gauge of `enough`, after two steps of little gain, or near its `rival`."""
    descent, gauges = Descent(Outset(evaluations.space, [start], [EXACT]), start, frame, _DOING, 0), []

    def ends(point: Floats) -> bool:
        gauges.append(descent.gauge)
        has_joined = rival is not None and rival.frame.distances(point - rival.point) < _SAME_FIT * rival.gauge
        return bool(
            descent.gauge < enough or has_joined or descent.gauge > _LITTLE_GAIN * [math.inf, math.inf, *gauges][-3]
        )

    descend(descent, evaluations.screen(lambda own: own / unit), ends)
    return descent


def _last_error(workers: Workers) -> str:
    return workers.errors[-1] if workers.errors else "Many observations have no equilibrium there. Give another start."


def _local_model(evaluations: Evaluations, point: Floats, frame: Frame, unit: float) -> LocalModel:
    axes = options.PROBE * np.eye(len(point))
    points = [point, *probe_points(evaluations.space, point, frame, np.vstack([axes, -axes]))]
    probes = answers(screens_at(points, _DOING, 0, [EXACT]), evaluations.screen(lambda own: own / unit))
    if probes.failed[0]:
        raise NumericalError(f"The moments could not be computed near the best fit. {_last_error(evaluations.workers)}")
    screens = {EXACT: Screens.of(probes, EXACT)}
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
