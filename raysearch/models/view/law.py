"""What a model predicts, as the rest of raysearch sees it. Wrong shapes and NaN are caught here, and told apart."""

import copy
import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raysearch.errors import InputError, NumericalError
from raysearch.job.settings import Order, SelectionRule
from raysearch.models.calls import describe, guarded, guarded_without_theta
from raysearch.models.features import Columns
from raysearch.models.inequalities import Inequalities
from raysearch.models.predictions import Discrete, Finite, Interval, Listed, Prediction
from raysearch.models.protocol import Block, Model, Theta
from raysearch.models.selection import selected, selected_probabilities
from raysearch.support.arrays import Flags, Floats
from raysearch.support.rounding import rounding_error

log = logging.getLogger("raysearch")
MOST_INTERVAL_OUTCOMES = 6
FARTHEST_SHOCK = 40.0
_LEAST_PROBABILITY = 1e-15  # a difference of two distribution functions has no digits below this
_LOG_OF_IMPOSSIBLE = -1e6  # finite, so that a θ that rules out fewer rows fits better
_EXTREME_RULES: dict[str, SelectionRule] = {"least": "first", "greatest": "last"}


class Stated(NamedTuple):
    """The moments of a model of `Inequalities`."""

    names: Sequence[str]
    values: Floats  # (rows, moments)
    is_inequality: Flags


def assuming(model: Model, rule: SelectionRule | None) -> Model:
    """A copy of the model whose `Law` selects by this rule, and is then complete. With None, it assumes nothing."""
    if rule is not None:
        Law(model).require_shocks()
    if isinstance(rule, str) and rule in _EXTREME_RULES:
        if not model._interacts:
            raise InputError(f'selection = "{rule}" is for games on a network. Give "{_EXTREME_RULES[rule]}".')
        rule = _EXTREME_RULES[rule]
    if isinstance(rule, Order) or rule == "most_profitable":
        model = model._keeping_preferred(rule)
        rule = "uniform"  # it breaks ties
    else:
        model = model._keeping_preferred(None)
    vars(model)["_assumed_rule"] = rule  # a user's class may be frozen
    return model


class Law:
    """A model's parameters, its sets or their probabilities, and its features. It knows nothing of columns.

    Each method calls the model's own of that name, and checks the answer.

    Attributes:
        model: The user's object. Only users' own functions need it.
        name: Of its class, for messages.
        states_moments: Whether it is given only as `Inequalities`, and so predicts nothing.
        interacts: Whether its observations do. It then predicts through a `NetworkLaw`.
        rule: That which picks one outcome of each set, if any is assumed. An observation then has one more shock.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.name = type(model).__name__
        self.parameters = model.parameters
        self.shock_distribution = model.shock_distribution
        self.rule = rule = model._assumed_rule
        self.discrepancy = "outcome" if rule else model.discrepancy
        self.affine_inverse = model.affine_inverse
        self.narrow_sets = model.narrow_sets or rule is not None
        self.sets_the_scale = model.sets_the_scale
        self.states_moments = isinstance(model, Inequalities)
        self.interacts = model._interacts
        self.has_probabilities = model.provides("probabilities") and not callable(rule)
        self.has_log_likelihood = model.provides("log_likelihood")
        self.has_inverse = model.provides("invert") and rule is None
        self.has_features = model.provides("features")
        self.has_built_in_features = getattr(type(model).features, "__module__", "").startswith("raysearch.models.")

    def require_shocks(self) -> None:
        """Refuse a model that cannot be simulated."""
        if self.states_moments:
            raise InputError(
                f"{self.name} is given only as moment inequalities. It does not say how outcomes arise from shocks, "
                "so it cannot be simulated, and it has no finite-sample test, whose critical value is simulated. "
                "Use `raysearch estimate` for large-sample intervals, or write a `raysearch.Model` with `predict`."
            )

    def constraints(self, theta: Theta) -> Mapping[str, float]:
        """θ is feasible where none of these is negative."""
        return guarded(self.model.constraints, theta)

    def covariate_places(self, width: int) -> Mapping[str, Sequence[int]]:
        """Which columns of an `x` of this width hold each covariate."""
        return self.model.covariate_places(width)

    def standard_shocks(self, rng: np.random.Generator, rows: int, width: int) -> Floats:
        """Independent shocks of the model's standard law."""
        return (rng.standard_normal if self.shock_distribution == "normal" else rng.random)((rows, width))

    def shocks_of_blocks(self, blocks: Sequence[Block], rng: np.random.Generator) -> list[Floats]:
        """Standard shocks for one sample. The observations of a panel's unit share theirs."""
        shocks = [self.standard_shocks(rng, len(block), block.shocks) for block in blocks]
        if blocks[0].shared_shocks:
            units = 1 + max(int(block.units.max()) for block in blocks if block.units is not None)
            shared = self.standard_shocks(rng, units, blocks[0].shared_shocks)
            for block, own in zip(blocks, shocks, strict=True):
                own[:, : block.shared_shocks] = shared[block.units]
        return shocks

    def predict(self, theta: Theta, x: Floats, shocks: Floats, width: int) -> Listed | Discrete | Interval:
        """The predicted sets at standard `shocks`: for each row, one that is finite, not empty, and `width` wide."""
        if self.rule is None:
            return self._sets(theta, x, shocks, width)
        lots = ndtr(shocks[:, -1]) if self.shock_distribution == "normal" else shocks[:, -1]
        return selected(self.rule, read_only(x), self._sets(theta, x, shocks[:, :-1], width), lots)

    def _sets(self, theta: Theta, x: Floats, shocks: Floats, width: int) -> Listed | Discrete | Interval:
        name = f"{self.name}.predict"
        x = read_only(x)
        prediction = guarded(self.model.predict, theta, x, guarded(self.model.latent, theta, x, read_only(shocks)))
        if not isinstance(prediction, Prediction):
            raise InputError(
                f"{name} returned {type(prediction).__name__}. Return Interval, Finite, Discrete or Listed."
            )
        if isinstance(prediction, Finite):
            prediction = prediction.listed()
        if isinstance(prediction, Interval):
            _require_shape(prediction.lower.shape, (len(x), width), name, "outcomes")
            _require_closed(prediction, name, theta)
            _require_finite(prediction.upper - prediction.lower, name, theta)
            if width > MOST_INTERVAL_OUTCOMES:
                raise InputError(f"{name} gave intervals for {width} outcomes. The limit is {MOST_INTERVAL_OUTCOMES}.")
            if (prediction.lower > prediction.upper).any():
                raise NumericalError(
                    f"{name} gave a lower bound above its upper at {describe(theta)}. Order the bounds."
                )
            return prediction
        if isinstance(prediction, Discrete):
            outcomes = prediction.support
            sizes = prediction.allowed @ np.ones(len(prediction.support), dtype=bool)
        else:
            outcomes = prediction.outcomes
            sizes = np.diff(prediction.starts)
            if outcomes.ndim != 2 or prediction.starts[0] != 0 or prediction.starts[-1] != len(outcomes):
                raise InputError(
                    f"{name} gave a Listed whose `starts` do not run from 0 to the rows of its 2-D outcomes."
                )
        _require_shape((len(sizes), outcomes.shape[1]), (len(x), width), name, "outcomes")
        _require_finite(outcomes, name, theta)
        if (sizes <= 0).any():
            raise NumericalError(
                f"{name} gave an empty set at {describe(theta)}. Where the model is silent, allow every outcome."
            )
        return prediction

    def invert(self, theta: Theta, x: Floats, y: Floats, shocks: int) -> Interval:
        """The model's `invert`, with its answer checked."""
        name = f"{self.name}.invert"
        box = guarded(self.model.invert, theta, read_only(x), read_only(y))
        if not isinstance(box, Interval):
            raise InputError(f"{name} returned {type(box).__name__}. Return an Interval of standard shocks.")
        _require_shape(box.lower.shape, (len(x), shocks), name, "shocks")
        # No reference point lies this far out, so cutting the box there changes no cost.
        lower = np.maximum(box.lower, np.minimum(box.upper, -FARTHEST_SHOCK))
        upper = np.minimum(box.upper, np.maximum(box.lower, FARTHEST_SHOCK))
        _require_finite(upper - lower, name, theta)
        if (box.lower > box.upper).any():
            raise NumericalError(f"{name} gave a lower bound above its upper at {describe(theta)}. Order the bounds.")
        return Interval(lower, upper)

    def probabilities(self, theta: Theta, x: Floats) -> tuple[Discrete, Floats]:
        """The model's `probabilities`, with its answer checked."""
        name = f"{self.name}.probabilities"
        returned = guarded(self.model.probabilities, theta, read_only(x))
        if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[0], Discrete)):
            raise InputError(f"{name} must return a Discrete, which lists the sets, and their probabilities.")
        sets = returned[0]
        masses = np.atleast_2d(np.asarray(returned[1], dtype=np.float64))
        _require_shape(masses.shape, (len(x), len(sets.allowed)), name, "probabilities")
        _require_finite(masses, name, theta)
        if masses.min() < -1e-9 or np.abs(masses.sum(axis=1) - 1).max() > 1e-6 or not sets.allowed.any(axis=1).all():
            raise NumericalError(f"{name} at {describe(theta)} gave an empty set, or masses that do not add up to 1.")
        masses = np.maximum(masses, 0)
        masses /= masses.sum(axis=1, keepdims=True)
        return selected_probabilities(self.rule, sets, masses) if isinstance(self.rule, str) else (sets, masses)

    def has_likelihood(self, theta: Theta, blocks: Sequence[Block]) -> bool:
        """Whether the model is complete and gives the outcome's probability. No outcome is looked at."""
        if self.has_log_likelihood:
            return True
        if not self.has_probabilities:
            return False
        listed = (self.probabilities(theta, block.covariates[:1])[0] for block in blocks)
        return all((sets.allowed.sum(axis=1) == 1).all() for sets in listed)

    def log_likelihood(self, theta: Theta, x: Floats, y: Floats) -> Floats:
        """Of each row, for a model that `has_likelihood`."""
        name = self.name
        if self.has_log_likelihood:
            values = np.asarray(guarded(self.model.log_likelihood, theta, read_only(x), read_only(y)), dtype=np.float64)
            if values.shape != (len(x),):
                raise InputError(f"{name}.log_likelihood gave the shape {values.shape}. Return a number for each row.")
            values = np.where(values == -np.inf, _LOG_OF_IMPOSSIBLE, values)
            _require_finite(values, f"{name}.log_likelihood", theta)
            return values
        sets, masses = self.probabilities(theta, x)
        if (sets.allowed.sum(axis=1) != 1).any():
            raise InputError(
                f"{name}.probabilities lists a set of several outcomes at {describe(theta)}, and none at the start. "
                "List the same sets at every θ, with a probability of 0 for those that it rules out."
            )
        outcomes = sets.support[sets.allowed.argmax(axis=1)]
        is_seen = (np.abs(y[:, None] - outcomes) <= rounding_error(np.abs(outcomes).max(axis=0), 0.0)).all(axis=2)
        return np.log(np.einsum("rs,rs->r", masses, is_seen) + _LEAST_PROBABILITY)

    def stated_moments(self, theta: Theta, data: pd.DataFrame, names: Sequence[str] = ()) -> Stated:
        """The model's inequalities and then its equalities, checked. They must have the `names`, if those are given."""
        assert isinstance(self.model, Inequalities)
        parts = []
        for method in (self.model.inequalities, self.model.equalities):
            name = f"{self.name}.{method.__name__}"
            parts.append(_columns(guarded(method, dict(theta), data.copy(deep=False)), len(data), name))
            is_bad = ~np.isfinite(parts[-1].values)
            if is_bad.any():
                row, place = np.argwhere(is_bad)[0]
                raise NumericalError(
                    f"{name} gave NaN or an infinite value for '{parts[-1].names[place]}' in row {data.index[row]}, at "
                    f"{describe(theta)}. Drop the rows that lack a value, or bound the parameters."
                )
        found, values = Columns.side_by_side(parts)
        if not found or len(set(found)) < len(found) or (names and list(names) != found):
            raise InputError(
                f"{self.name} gave the moments {found}. Return at least one, each with a name of its own, and "
                "the same names in the same order at every θ."
            )
        return Stated(found, values, np.arange(len(found)) < len(parts[0].names))

    def features(self, theta: Theta, x: Floats, y: Floats) -> Columns:
        """The model's own features, checked to be finite, with a value for each row."""
        name = f"{self.name}.features"
        columns = _columns(guarded(self.model.features, theta, read_only(x), read_only(y)), len(x), name)
        if not columns.names:
            raise InputError(f"{name} returned none. Return at least one, or remove the method for automatic features.")
        _require_finite(columns.values.sum(), name, theta)
        return columns

    def instruments(self, x: Floats) -> Columns:
        """The model's instruments, checked to be finite, with a value for each row."""
        name = f"{self.name}.instruments"
        # A model may well have a list of columns by this name, for purposes of its own.
        method = self.model.instruments if callable(self.model.instruments) else Model.instruments.__get__(self.model)
        columns = _columns(guarded_without_theta(method, read_only(x)), len(x), name)
        if not np.isfinite(columns.values).all():
            raise InputError(f"{name} gave NaN or an infinite value. Make it finite for every row of the data.")
        return columns

    def regressors(self, x: Floats) -> dict[str, Floats]:
        """What each of the model's coefficients multiplies, as flat arrays of one length."""
        # A model may well have a list of columns by this name, or a method that does something else.
        try:
            found = {str(name): np.ravel(values) + 0.0 for name, values in self.model.regressors(read_only(x)).items()}
        except (TypeError, AttributeError, ValueError, KeyError, IndexError):
            found = {}
        is_usable = len({len(values) for values in found.values()}) == 1 and np.isfinite(list(found.values())).all()
        return found if is_usable else dict(Model.regressors(self.model, x))

    def guess(self, blocks: Sequence[Block]) -> Theta:
        """The model's rough values from the data. They only steer, so a model that fails to give any has none."""
        try:
            return {name: float(value) for name, value in self.model.guess(blocks).items()}
        except Exception as error:
            log.info("%s.guess gave no start: %r", self.name, error)
            return {}

    def with_covariates(self, covariates: Sequence[Floats]) -> "Law":
        """The model once it has seen the covariates of all blocks."""
        informed = guarded_without_theta(self.model.with_covariates, list(map(read_only, covariates)))
        if not isinstance(informed, Model):
            raise InputError(f"{self.name}.with_covariates returned no model. Return a changed copy of self.")
        return self.of_a_copy(informed)

    def for_estimates(self) -> "Law":
        """The same law, with the simulations and instruments that suit an estimate."""
        return self.of_a_copy(self.model.for_estimates())

    def of_a_copy(self, model: Model) -> "Law":
        """The law of a model that was made from this one, under the same rule."""
        if model._assumed_rule is not self.rule:
            model = copy.copy(model)
            vars(model)["_assumed_rule"] = self.rule
        return Law(model)


def read_only(array: Floats) -> Floats:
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


def _require_closed(box: Interval, name: str, theta: Theta) -> None:
    """Tell a set that is open on one side by design from one that has overflowed."""
    open_below = box.lower == -np.inf
    open_above = box.upper == np.inf
    if ((open_below & np.isfinite(box.upper)) | (open_above & np.isfinite(box.lower))).any():
        cap = "np.minimum(LEAST, upper), upper" if open_below.any() else "lower, np.maximum(GREATEST, lower)"
        raise NumericalError(
            f"{name} gave an interval that is open on one side at {describe(theta)}, and predicted sets must be "
            f"bounded. Cap the open end at a value that no outcome can pass, such as 0 for a bid: Interval({cap}). "
            "Choose the cap from what you know of the outcome, and not from the data. A nearer cap gives more power."
        )


def _require_shape(found: tuple[int, ...], expected: tuple[int, int], name: str, what: str) -> None:
    if found != expected:
        raise InputError(
            f"{name} gave {found[0]} rows of {found[1]} {what}, where {expected[0]} rows of {expected[1]} are needed. "
            "Return one set for each row of x. Note that x and u have two axes: take a column as u[:, 0]."
        )


def _columns(returned: object, rows: int, name: str) -> Columns:
    if isinstance(returned, Columns) and np.shape(returned.values) == (rows, len(returned.names)):
        return Columns(returned.names, np.ascontiguousarray(returned.values, dtype=np.float64))
    if not isinstance(returned, Mapping):
        raise InputError(f'{name} returned {type(returned).__name__}. Return a dict, like {{"level": y[:, 0]}}.')
    values = np.empty((rows, len(returned)))
    for place, (key, column) in enumerate(returned.items()):
        if np.shape(column) not in ((rows,), (rows, 1)):
            raise InputError(
                f"{name} gave '{key}' the shape {np.shape(column)}, where ({rows},) is needed. Return a value for each "
                "row. Note that x and y have two axes: take a column as y[:, 0]."
            )
        values[:, place] = np.ravel(column)
    return Columns(list(map(str, returned)), values)
