"""The ends of the intervals. The search climbs to a cut of the criterion, and resampling says which cut each needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from raysearch.estimation import tasks
from raysearch.estimation.best_fit import BestFit, linearised
from raysearch.estimation.resampling import SCORES
from raysearch.job.settings import SearchSettings
from raysearch.search.aimed import AimedSearch
from raysearch.search.direct import EXACT, answers, follow
from raysearch.search.endpoints import SETTLED, STALLED, UNBOUNDED, Target
from raysearch.search.ends import Climb
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.start import Outset
from raysearch.support.arrays import Floats

_SETTINGS = SearchSettings(restarts=0, precision=0.01)  # the local model at an end makes up the rest
_USUAL = int(np.searchsorted(SCORES, 1.96))
_NEAR_ENOUGH = 1.5  # if the cuts are typically within this factor of that which was climbed to, it is not done again
_ENDS_TRIED, _LEAST_CUT = 5, 0.1
_CLEARLY_MISSED = 2.0  # standard deviations. Such a moment holds θ from both sides
_LAST_STEP, _BACK_TO_THE_FIT = 0.3, 4.0  # trust radii
_HELD = 0.5  # a gauge below which something else than the criterion ends an interval
_NO_MISS = 0.01  # a gauge that counts as the least
_A_POINT = 0.1  # a range of best fits that is a smaller share of the way to the end is taken for a point


class Profile(NamedTuple):
    """One end. Values are those of its `Target`, so they grow outwards."""

    best: float  # the furthest that a best-fitting θ goes
    values: Floats  # the end, at each of `SCORES`
    limit: float  # that no end can pass
    status: str
    point: Floats  # the furthest that the search reached


class _Reached(NamedTuple):
    """An end at one cut."""

    root: float  # of the criterion
    value: float
    best: float
    cuts: Floats
    is_held: bool
    status: str
    point: Floats


def recentred(fit: BestFit, misses: Floats) -> Floats:
    """The misses less the best fit's, so that the criterion is 0 there however wrong the model is."""
    misfit, pairs = np.maximum(fit.misses, 0.0), len(misses) // 2
    opposite = np.roll(misfit, pairs)
    return np.where(opposite > _CLEARLY_MISSED, opposite - np.roll(misses, pairs), misses - misfit + opposite)


def find_profiles(fit: BestFit, targets: Sequence[Target], feedback: tasks.Feedback | None) -> list[Profile]:
    """A profile for each target."""
    rays, root, passes = [Ray.at(fit.point, "start", False, 0, EXACT)], _likely_cut(fit, targets, feedback), []
    for _ in range(2):
        history, ends = _climb(fit, targets, feedback, rays, root)
        passes.append(ends)
        needed = [end.cuts[_USUAL] for end in ends if not end.is_held]
        if not needed or abs(math.log(max(np.median(needed), _LEAST_CUT) / root)) < math.log(_NEAR_ENOUGH):
            break
        root = max(float(np.median(needed)), _LEAST_CUT)
        rays = [Ray.at(point, aim, True, 0, EXACT) for point, aim in zip(history.points, history.aim, strict=True)]
    return [_profile(own, target.limit(fit.model.space)) for target, *own in zip(targets, *passes, strict=True)]


def _likely_cut(fit: BestFit, targets: Sequence[Target], feedback: tasks.Feedback | None) -> float:
    """What a few ends would need if the model around the best fit held all the way to them."""
    gauge, usual = fit.model.gauges[EXACT], float(SCORES[_USUAL])
    values = np.append(recentred(fit, fit.unit * gauge.values[:-1]) / fit.unit, 0.0)
    model, calls = replace(fit.model, gauges={EXACT: gauge._replace(values=values)}), []
    linear, anchor = [target for target in targets if target.is_linear], fit.evaluations.anchor
    for place in np.unique(np.linspace(0, len(linear) - 1, _ENDS_TRIED).astype(int)):
        gain = linear[place].weights @ model.frame.axes
        step = model.furthest(gain, usual / fit.unit, _BACK_TO_THE_FIT)
        if step is not None and fit.unit * model.gauge(step) > _HELD * usual:
            outwards = gain / np.linalg.norm(gain)
            calls.append((anchor, anchor.theta, linearised(model, fit.unit, step), outwards, feedback))
    found = fit.evaluations.workers.map("standard errors", tasks.cuts, calls)
    return max(float(np.median([own[_USUAL] for own in found if own is not None] or [usual])), _LEAST_CUT)


def _climb(
    fit: BestFit, targets: Sequence[Target], feedback: tasks.Feedback | None, known: Sequence[Ray], root: float
) -> tuple[History, list[_Reached]]:
    """Search the region in which the recentred criterion is at most `root` squared."""
    evaluations, space = fit.evaluations, fit.model.space
    evaluations.doing, evaluations.most_without_equilibrium = "intervals", np.inf

    screen = evaluations.screen(lambda misses: recentred(fit, misses) / root)
    frame = replace(fit.model.frame, axes=fit.model.frame.axes * root / fit.unit)
    search = AimedSearch(Outset(space, [fit.point], [EXACT], frame=frame), targets, _SETTINGS, {})
    history = answers(known, screen)
    history = follow(search.plan(history), history, screen)
    accepted = history[history.accepted]
    found = [_end(fit, search.climb_to(target), accepted, root, search.ends[target.aim].status) for target in targets]
    calls = [(evaluations.anchor, *call, feedback) for _, call in found if call]
    cuts = iter(evaluations.workers.map("standard errors", tasks.cuts, calls))
    ends = []
    for end, call in found:
        own = next(cuts) if call else end.cuts
        ends.append(end._replace(status=STALLED) if own is None else end._replace(cuts=own))
    return history, ends


def _end(fit: BestFit, climb: Climb, accepted: History, root: float, status: str) -> tuple[_Reached, tuple[Any, ...]]:
    """The end that a climb has reached, and the arguments from which its cuts are found, if it needs any."""
    target, values = climb.target, climb.target.values(accepted)
    value, point = float(values.max()), accepted.points[values.argmax()]
    at_fit = float(values[0])
    if status == UNBOUNDED:
        is_flat = accepted.margin[values.argmax()] < math.log(_A_POINT)
        return _Reached(root, math.inf, math.inf if is_flat else at_fit, SCORES, True, status, point), ()
    model, centre = climb.model_at(point), climb.model_at(fit.point)
    assert model is not None and centre is not None
    gain = target.weights @ model.frame.axes
    step = model.furthest(gain, 1.0, _LAST_STEP) if np.isfinite(value) else None
    back, along = (
        own.furthest(gain, _NO_MISS, _BACK_TO_THE_FIT) if step is not None else None for own in (model, centre)
    )
    if step is None or back is None or along is None:
        return _Reached(root, value, at_fit, SCORES, True, STALLED if np.isfinite(value) else status, point), ()
    step = step if status == SETTLED else np.zeros_like(step)
    reached, gauge = value + float(gain @ step), model.gauge(step)
    best = at_fit
    if gain @ along > _A_POINT * min(reached - at_fit, float(np.linalg.norm(gain))):
        best = float(np.clip(value + gain @ back, at_fit, reached))
    end = _Reached(root * gauge, reached, best, SCORES, gauge < _HELD, status, point)
    call = (fit.model.space.theta(point), linearised(model, root, step), gain / np.linalg.norm(gain))
    return end, call if gauge > _A_POINT else ()


def _profile(ends: Sequence[_Reached], limit: float) -> Profile:
    """The end is taken to be linear in the root of the criterion, between those that were reached and beyond."""
    last, ordered = ends[-1], sorted(ends, key=lambda end: end.root)
    best = min(ends, key=lambda end: end.root).best
    if not math.isfinite(last.value):
        return Profile(best, np.full(len(SCORES), last.value), last.value, last.status, last.point)
    known = [end for end in ordered if math.isfinite(end.value)]
    best = min(best, last.value)
    roots, values = [0.0, *(end.root for end in known)], np.maximum.accumulate([best, *(end.value for end in known)])
    limit = min(limit, values[-1]) if known[-1].is_held else limit
    beyond = np.maximum(last.cuts - roots[-1], 0.0) * (values[-1] - best) / max(roots[-1], 1e-300)
    ends_at = np.interp(last.cuts, roots, values) + (0.0 if known[-1].is_held else beyond)
    return Profile(best, ends_at, limit, last.status, last.point)
