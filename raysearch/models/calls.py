"""Calls into a model. Crashes, wrong shapes and NaN are caught here and told apart."""

import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from raysearch.arrays import Floats
from raysearch.errors import InputError, ModelError, NumericalError, RaysearchError
from raysearch.models.predictions import Discrete, Finite, Interval, Listed, Prediction
from raysearch.models.protocol import Model, Theta

MOST_INTERVAL_OUTCOMES = 6
_FARTHEST_SHOCK = 40.0
Returned = TypeVar("Returned")


def describe(theta: Theta) -> str:
    return "θ = {" + ", ".join(f"{name}: {value!r}" for name, value in theta.items()) + "}"


def guarded(method: Callable[..., Returned], theta: Theta, *arguments: Any) -> Returned:
    try:
        return method(theta, *arguments)
    except (RaysearchError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(f"{method.__qualname__} crashed at {describe(theta)}\n{own_traceback(error)}") from None


def own_traceback(error: Exception) -> str:
    """The traceback from the model's first frame on."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _read_only(array: Floats) -> Floats:
    """Covariates and shocks are reused, so a model that wrote to them would change later tests."""
    view = array.view()
    view.flags.writeable = False
    return view


def _require_finite(values: Floats, name: str, theta: Theta) -> None:
    if not np.isfinite(values).all():
        raise NumericalError(
            f"{name} gave NaN or an infinite value at {describe(theta)}. "
            "Make it finite there, or bound the parameters so that this θ is excluded."
        )


def _require_shape(found: tuple[int, ...], expected: tuple[int, int], name: str, what: str) -> None:
    if found != expected:
        raise InputError(
            f"{name} gave {found[0]} rows of {found[1]} {what}, where {expected[0]} rows of {expected[1]} are needed. "
            "Return one set for each row of x. Note that x and u have two axes: take a column as u[:, 0]."
        )


def predict(model: Model, theta: Theta, x: Floats, shocks: Floats, width: int) -> Listed | Discrete | Interval:
    """The predicted sets at standard `shocks`, checked to be one non-empty, finite set of `width` outcomes a row."""
    name, x = f"{type(model).__name__}.predict", _read_only(x)
    prediction = guarded(model.predict, theta, x, guarded(model.latent, theta, x, _read_only(shocks)))
    if not isinstance(prediction, Prediction):
        raise InputError(f"{name} returned {type(prediction).__name__}. Return Interval, Finite, Discrete or Listed.")
    if isinstance(prediction, Finite):
        prediction = prediction.listed()
    if isinstance(prediction, Interval):
        _require_shape(prediction.lower.shape, (len(x), width), name, "outcomes")
        _require_finite(prediction.upper - prediction.lower, name, theta)
        if width > MOST_INTERVAL_OUTCOMES:
            raise InputError(f"{name} gave intervals for {width} outcomes. The limit is {MOST_INTERVAL_OUTCOMES}.")
        if (prediction.lower > prediction.upper).any():
            raise NumericalError(f"{name} gave a lower bound above its upper at {describe(theta)}. Order the bounds.")
        return prediction
    if isinstance(prediction, Discrete):
        outcomes, sizes = prediction.support, prediction.allowed @ np.ones(len(prediction.support), dtype=bool)
    else:
        outcomes, sizes = prediction.outcomes, np.diff(prediction.starts)
        if outcomes.ndim != 2 or prediction.starts[0] != 0 or prediction.starts[-1] != len(outcomes):
            raise InputError(f"{name} gave a Listed whose `starts` do not run from 0 to the rows of its 2-D outcomes.")
    _require_shape((len(sizes), outcomes.shape[1]), (len(x), width), name, "outcomes")
    _require_finite(outcomes, name, theta)
    if (sizes <= 0).any():
        raise NumericalError(
            f"{name} gave an empty set at {describe(theta)}. Where the model is silent, allow every outcome."
        )
    return prediction


def invert(model: Model, theta: Theta, x: Floats, y: Floats, shocks: int) -> Interval:
    name = f"{type(model).__name__}.invert"
    box = guarded(model.invert, theta, _read_only(x), _read_only(y))
    if not isinstance(box, Interval):
        raise InputError(f"{name} returned {type(box).__name__}. Return an Interval of standard shocks.")
    _require_shape(box.lower.shape, (len(x), shocks), name, "shocks")
    # No reference point lies this far out, so cutting the box there changes no cost.
    lower = np.maximum(box.lower, np.minimum(box.upper, -_FARTHEST_SHOCK))
    upper = np.minimum(box.upper, np.maximum(box.lower, _FARTHEST_SHOCK))
    _require_finite(upper - lower, name, theta)
    if (box.lower > box.upper).any():
        raise NumericalError(f"{name} gave a lower bound above its upper at {describe(theta)}. Order the bounds.")
    return Interval(lower, upper)


def probabilities(model: Model, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
    name = f"{type(model).__name__}.probabilities"
    returned = guarded(model.probabilities, theta, _read_only(x))
    if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[0], Discrete)):
        raise InputError(f"{name} must return a Discrete, which lists the sets, and their probabilities.")
    sets, masses = returned[0], np.atleast_2d(np.asarray(returned[1], dtype=np.float64))
    _require_shape(masses.shape, (len(x), len(sets.allowed)), name, "probabilities")
    _require_finite(masses, name, theta)
    if masses.min() < -1e-9 or np.abs(masses.sum(axis=1) - 1).max() > 1e-6 or not sets.allowed.any(axis=1).all():
        raise NumericalError(f"{name} at {describe(theta)} gave an empty set, or masses that do not add up to 1.")
    masses = np.maximum(masses, 0)
    return sets, masses / masses.sum(axis=1, keepdims=True)
