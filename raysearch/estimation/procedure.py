"""A whole estimate, as a document that a folder can keep."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from raysearch.errors import NumericalError
from raysearch.estimation import tasks
from raysearch.estimation.best_fit import BestFit, find_best_fit, linearised
from raysearch.estimation.criterion import Form
from raysearch.estimation.evaluations import Criteria, Workers
from raysearch.estimation.feedback import measure_feedback
from raysearch.estimation.profiles import Profile, find_profiles
from raysearch.estimation.resampling import SCORES
from raysearch.models import calls
from raysearch.models.protocol import Block, Model
from raysearch.quantities.definitions import Quantity
from raysearch.search.endpoints import Target, targets_of
from raysearch.search.history import History
from raysearch.search.quantity_targets import needs_value, quantity_targets
from raysearch.search.space import Space
from raysearch.support.arrays import Floats

REVISION = 4  # raise it with any change to the numbers, so that stored estimates are made again
_MISFITS_BELOW = 0.1  # the p-value of the fit, below which standard errors take the longer way
_CLEARLY_WRONG = 0.01  # a p-value of the fit


class Wanted(NamedTuple):
    """What is to be estimated, and from where."""

    space: Space
    starts: Sequence[Floats]  # the model's own guess first
    combinations: Mapping[str, Mapping[str, float]] = {}
    quantities: Sequence[tuple[Quantity, str | None]] = ()  # each with its denominator, if it is a ratio


def starts_for(model: Model, blocks: Sequence[Block], space: Space, given: Sequence[Floats]) -> list[Floats]:
    """The model's guess at the data goes first, since the job's own starts should not decide the result."""
    defaults = {name: parameter.start for name, parameter in model.parameters.items()}
    guess = defaults | {name: value for name, value in calls.guess(model, blocks).items() if np.isfinite(value)}
    starts: list[Floats] = []
    first = space.point(guess)
    for point in (first if space.feasible(first) else space.towards(space.start, first), *given):
        if not any(np.allclose(point, other, 1e-9, 0) for other in starts):
            starts.append(point)
    return starts


class _Fitted(NamedTuple):
    """A best fit, with its test and a row for each moment."""

    fit: BestFit
    p_value: float
    moments: list[dict[str, Any]]


def estimate(workers: Workers, wanted: Wanted) -> dict[str, Any]:
    """The best fit, the test of the fit, and each end at each of the `scores`. Infinite numbers are None.

    The whitened moments are the most precise, but wide sets can hide their misses. Single moments then take over. If
    those reject the model, it is fitted with the whitened ranges' widths held.
    """

    def best_fit(form: Form, starts: Sequence[Floats] = wanted.starts) -> BestFit:
        return find_best_fit(Criteria(workers, wanted.space, form), starts)

    fit = best_fit("whitened")
    if workers.map("best fit", tasks.hides_a_miss, [(fit.evaluations.anchor.theta,)])[0]:
        fitted = _tested(best_fit("single"))
        if holds_widths := fitted.p_value < _CLEARLY_WRONG:
            fitted = _tested(best_fit("held widths"))
        return _document(wanted, fitted, *_profiles(wanted, fitted)) | {"holds_widths": holds_widths}
    fitted = _tested(fit)
    targets, profiles = _profiles(wanted, fitted)
    if _an_end_hides_a_miss(fitted, profiles):
        fitted = _tested(best_fit("single", [fit.point]))
        targets, profiles = _profiles(wanted, fitted)
    return _document(wanted, fitted, targets, profiles)


def _tested(fit: BestFit) -> _Fitted:
    workers, anchor = fit.evaluations.workers, fit.evaluations.anchor
    model = linearised(fit.model, fit.unit, np.zeros(len(fit.point)))
    (p_value,) = workers.map("best fit", tasks.fit_p_value, [(anchor, model)])
    (moments,) = workers.map("best fit", tasks.moments, [(anchor,)])
    if p_value is None or moments is None:
        raise NumericalError(f"The fit could not be tested. {workers.errors[-1]}")
    return _Fitted(fit, float(p_value[0]), moments)


def _profiles(wanted: Wanted, fitted: _Fitted) -> tuple[list[Target], list[Profile]]:
    targets = targets_of(wanted.space, wanted.combinations)
    for quantity, denominator in wanted.quantities:
        targets += _quantity_targets(fitted.fit, quantity, denominator)
    return targets, find_profiles(fitted.fit, targets, measure_feedback(fitted.fit, fitted.p_value < _MISFITS_BELOW))


def _an_end_hides_a_miss(fitted: _Fitted, profiles: Sequence[Profile]) -> bool:
    """Only ends whose ranges are wider than the best fit's are looked at. The misses add up to minus the widths."""
    fit, usual = fitted.fit, max(abs(row["miss"]) for row in fitted.moments)
    points = [profile.point for profile in profiles]
    calls = [
        (fit.model.space.theta(point), usual)
        for point, misses in zip(points, fit.evaluations.misses(points), strict=True)
        if misses is not None and misses.sum() < fit.misses.sum() - 1
    ]
    return any(fit.evaluations.workers.map("intervals", tasks.hides_a_miss, calls))


def _document(
    wanted: Wanted, fitted: _Fitted, targets: Sequence[Target], profiles: Sequence[Profile]
) -> dict[str, Any]:
    space, fit, workers = wanted.space, fitted.fit, fitted.fit.evaluations.workers
    ends: dict[str, dict[str, Any]] = {}
    for target, profile in zip(targets, profiles, strict=True):
        constant = space.linear(wanted.combinations.get(target.name, {}))[1]
        numbers = np.array([profile.best, profile.limit, *profile.values]) * (1 if target.side == "upper" else -1)
        best, limit, *values = (value if np.isfinite(value) else None for value in (numbers + constant).tolist())
        end = {"best": best, "values": values, "limit": limit, "status": profile.status}
        end["is_bound"] = bool(profile.limit == target.limit(space) < np.inf)
        ends.setdefault(target.name, {})[target.side] = end
    return {
        "theta": fit.evaluations.anchor.theta,
        "dimension": space.dimension,
        "criterion": fit.criterion,
        "p_value": fitted.p_value,
        "no_equilibrium": fit.evaluations.no_equilibrium(fit.point),
        "has_converged": fit.has_converged,
        "scores": SCORES.tolist(),
        "ends": ends,
        "moments": fitted.moments,
        "failures": len(workers.errors),
        "first_failure": min(workers.errors, default=None),
    }


def _quantity_targets(fit: BestFit, quantity: Quantity, denominator: str | None) -> list[Target]:
    space, known = fit.model.space, dict[bytes, Floats]()

    def bounds(history: History) -> Floats:
        """They are computed when the search first looks at them."""
        needed = history.points[needs_value(quantity.name, history)]
        new = {point.tobytes(): point for point in needed if point.tobytes() not in known}
        calls = [(quantity, space.theta(point)) for point in new.values()]
        found = fit.evaluations.workers.map("intervals", tasks.bounds, calls)
        known.update((key, np.full(2, np.nan) if own is None else own) for key, own in zip(new, found, strict=True))
        return np.array([known.get(point.tobytes(), np.full(2, np.nan)) for point in history.points]).reshape(-1, 2)

    return quantity_targets(space, quantity.name, bounds, denominator)
