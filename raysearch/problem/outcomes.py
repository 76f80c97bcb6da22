"""Comparing the observed outcomes with those that a user's model can predict at all.

An outcome that no θ predicts, such as 9 for "refused", rejects the truth. So does one that a file has rounded
differently from the model, if some feature tells the two apart.
"""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from raysearch.errors import InputError, ModelError, NumericalError, RaysearchError
from raysearch.job.table import Table
from raysearch.models.predictions import Discrete, Interval, Prediction, as_listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.trial import nearby
from raysearch.models.view import Law
from raysearch.runtime.limits import time_limited
from raysearch.support.arrays import Flags, Floats, runs_of_equal_rows
from raysearch.support.rounding import rounding_error

_ROWS = 1000  # that are simulated at each θ
_WIDEST_SHOCKS, _FARTHEST_SHOCK = 4.0, 8.0  # in standard deviations: shocks are wider than the model's, to reach tails
_NEAR_STEP = 0.05  # short, since this process must survive whatever the model does there
_FAR_SECONDS = 10.0  # that one far θ may take before no more are tried, since a model may hang there
_FAR_STEPS = (3.0, 30.0, 1e3, 1e6)  # of one parameter, in its own size
_MOST_LISTED_VALUES = 64  # a model that never predicts more distinct values of an outcome is taken to predict no other
_FEW_OBSERVATIONS = 0.2  # as a share. If more lie beyond a cap, it is rather a threshold above which values are exact
_MOST_BLOCKS_SEARCHED = 50
_SHOWN_VALUES = 12
_MOST_VALUES_CITED = 1000


def with_predictable_outcomes(law: Law, theta: Theta, blocks: Sequence[Block], table: Table) -> list[Block]:
    """The blocks, with each outcome that is within rounding of a value that the model often predicts made equal to it.

    Raises an InputError for an outcome outside a support that is the same at every θ. Other kinds of prediction prove
    no such thing, so an outcome that is reached at none of many θ only adds a warning to the table.
    """
    found = []
    rng = np.random.default_rng(0)
    thetas = [theta, *nearby(law, theta, rng, _NEAR_STEP)]
    for number, block in enumerate(blocks):
        if predictions := list(_predictions(law, thetas, block, rng)):
            support = _fixed_support(predictions)
            rounded = _rounded(block.outcomes, _usual_values(predictions, support))
            if not np.array_equal(rounded, block.outcomes):
                block = replace(block, outcomes=rounded).in_canonical_order()
            if support is not None:
                _require_support(block, support, table)
            elif number < _MOST_BLOCKS_SEARCHED:
                _doubt_unreached(law, theta, block, predictions, table)
        found.append(block)
    return found


def _predictions(law: Law, thetas: Sequence[Theta], block: Block, rng: np.random.Generator) -> Iterator[Prediction]:
    """The sets at each θ that can be computed, for covariates that include each one's extremes."""
    x = block.covariates
    rows = np.concatenate([x.argmin(axis=0), x.argmax(axis=0), rng.integers(len(x), size=_ROWS)])
    widths = rng.uniform(1, _WIDEST_SHOCKS, (len(rows), 1))
    shocks = np.clip(widths * rng.standard_normal((len(rows), block.shocks)), -_FARTHEST_SHOCK, _FARTHEST_SHOCK)
    shocks = shocks if law.shock_distribution == "normal" else ndtr(shocks)
    for theta in thetas:
        with contextlib.suppress(RaysearchError, MemoryError), np.errstate(all="ignore"):
            yield law.predict(theta, x[rows], shocks, block.outcomes.shape[1])


def _fixed_support(predictions: Sequence[Prediction]) -> Floats | None:
    supports = [sets.support for sets in predictions if isinstance(sets, Discrete)]
    is_fixed = len(supports) == len(predictions) > 1 and all(np.array_equal(own, supports[0]) for own in supports)
    return supports[0] if is_fixed else None


def _usual_values(predictions: Sequence[Prediction], support: Floats | None) -> list[Floats]:
    """For each outcome, in order, the values that the model predicts again and again: its support, or caps."""
    if support is not None:
        return [np.unique(column) for column in support.T]
    by_theta = [as_listed(sets).outcomes for sets in predictions]
    usual = []
    for place in range(by_theta[0].shape[1]):
        values, thetas = np.unique(np.concatenate([np.unique(own[:, place]) for own in by_theta]), return_counts=True)
        usual.append(values[thetas > 1])
    return usual


def _rounded(outcomes: Floats, usual: Sequence[Floats]) -> Floats:
    rounded = outcomes.copy()
    for column, values in zip(rounded.T, usual, strict=True):
        if len(values):
            nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, column)]
            spread = np.ptp(column) or np.abs(column[0])
            is_rounding = np.abs(column - nearest) <= rounding_error(nearest, min(spread, np.ptp(values) or np.inf))
            column[is_rounding] = nearest[is_rounding]
    return rounded


def _require_support(block: Block, support: Floats, table: Table) -> None:
    allowed = set(map(tuple, support.tolist()))
    starts = runs_of_equal_rows(block.outcomes)
    outside = np.repeat([tuple(own) not in allowed for own in block.outcomes[starts[:-1]].tolist()], np.diff(starts))
    if outside.any():
        points = [", ".join(f"{value:.10g}" for value in point) for point in sorted(allowed)]
        shown = "; ".join(points[:_SHOWN_VALUES]) + ("; ..." if len(points) > _SHOWN_VALUES else "")
        problem = f"an outcome is none of those that the model predicts ({shown})"
        fix = (
            "No θ can fit that. If the data are rounded, give them seven digits. If it stands for no answer, add it to "
            "the model's support and allow it in every set; dropping such rows is valid only if they are missing at "
            "random."
        )
        _report(table, block, outside, problem, fix, refuses=True)


def _doubt_unreached(law: Law, theta: Theta, block: Block, near: Sequence[Prediction], table: Table) -> None:
    """θ goes further and further out, one parameter at a time, until every outcome has been predicted."""
    reach = _Reach(block.outcomes)
    rng = np.random.default_rng(0)
    for sets in near:
        reach.add(sets)
    past_a_cap = reach.unreached() & _past_a_cap(block.outcomes, near)
    if 0 < past_a_cap.mean() <= _FEW_OBSERVATIONS:
        fix = "Only an extreme θ predicts it. Correct it if it is a code for no answer, or widen the cap."
        _report(table, block, past_a_cap, "an outcome is beyond the cap of the model's intervals", fix, refuses=False)
        return
    for far in _far_thetas(law, theta, float(np.abs(block.outcomes).max())):
        if not reach.unreached().any():
            return
        began = time.monotonic()
        with contextlib.suppress(ModelError), time_limited(_FAR_SECONDS, "a far θ"):
            for sets in _predictions(law, [far], block, rng):
                reach.add(sets)
        if time.monotonic() - began >= _FAR_SECONDS:
            break
    if reach.unreached().any():
        fix = (
            "If no θ predicts it, the test rejects the truth. Correct it if it is a code for no answer, or have the "
            "model allow it, as by a wider cap."
        )
        problem = "an outcome is one that the model predicts at none of the many θ that were tried"
        _report(table, block, reach.unreached(), problem, fix, refuses=False)


def _past_a_cap(observed: Floats, predictions: Sequence[Prediction]) -> Flags:
    """The observations beyond an end that all intervals share, unless they have shrunk to a point."""
    boxes = [sets for sets in predictions if isinstance(sets, Interval)]
    past = np.zeros(len(observed), dtype=bool)
    for place, column in enumerate(observed.T if boxes else []):
        lower, upper = np.hstack([[box.lower[:, place], box.upper[:, place]] for box in boxes])
        for sign, ends in ((-1, lower[lower < upper]), (1, upper[lower < upper])):
            if len(ends) and not np.ptp(ends):
                past |= sign * column > sign * ends[0]
    return past


def _far_thetas(law: Law, theta: Theta, outcome_size: float) -> Iterator[Theta]:
    for step in (*_FAR_STEPS, _FAR_STEPS[0] * outcome_size):
        for name, parameter in law.parameters.items():
            for sign in (1, -1):
                value = theta[name] + sign * step * max(abs(theta[name]), parameter.scale or 1.0)
                far = {**theta, name: min(max(value, parameter.lower), parameter.upper)}
                with contextlib.suppress(ModelError, NumericalError):
                    if all(slack >= 0 for slack in law.constraints(far).values()):
                        yield far


class _Reach:
    """What the model has predicted so far of each outcome: its range, and its values while those are few."""

    def __init__(self, observed: Floats) -> None:
        self._observed = observed
        self._least, self._greatest = np.full((2, observed.shape[1]), [[np.inf], [-np.inf]])
        self._values = {place: np.empty(0) for place in range(observed.shape[1])}

    def add(self, sets: Prediction) -> None:
        outcomes = as_listed(sets).outcomes
        self._least = np.minimum(self._least, outcomes.min(axis=0))
        self._greatest = np.maximum(self._greatest, outcomes.max(axis=0))
        for place in list(self._values):
            self._values[place] = np.union1d(self._values[place], outcomes[:, place])
            is_continuum = isinstance(sets, Interval) and (sets.lower < sets.upper)[:, place].any()
            if is_continuum or len(self._values[place]) > _MOST_LISTED_VALUES:
                del self._values[place]

    def unreached(self) -> Flags:
        """The observations with an outcome that has not been predicted."""
        beyond = ((self._observed < self._least) | (self._observed > self._greatest)).any(axis=1)
        for place, values in self._values.items():
            beyond |= ~np.isin(self._observed[:, place], values)
        return beyond


def _report(table: Table, block: Block, flags: Flags, problem: str, fix: str, refuses: bool) -> None:
    """Refuse or warn, with the file's rows if the block's outcomes are columns as they were read."""
    names = block.named_outcomes()
    outcomes = block.outcomes[flags]
    if all(name in table.read_as_numbers for name in names):
        read = np.column_stack([table.read_as_numbers[name] for name in names])
        rows = np.zeros(len(read), dtype=bool)
        spread = read.std(axis=0)
        for outcome in np.unique(outcomes, axis=0)[:_MOST_VALUES_CITED]:
            rows |= (np.abs(read - outcome) <= rounding_error(outcome, spread)).all(axis=1)
        if rows.any():
            (table.refuse if refuses else table.warn)(rows, problem, fix, *names)
            return
    example = ", ".join(f"{name} = {value:.10g}" for name, value in zip(names, outcomes[0], strict=True))
    message = f"{table.source}: {problem}, in {flags.sum():,} observations of block '{block.name}' ({example})."
    if refuses:
        raise InputError(f"{message} {fix}")
    table.add_warning(message, fix)
