"""Rules that pick one outcome from each predicted set, for a simulation or as an assumption."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from raysearch.errors import InputError
from raysearch.models.calls import guarded_without_theta
from raysearch.models.predictions import OPEN, Discrete, Interval, Listed, as_listed
from raysearch.support.arrays import Floats, Ints

# "uniform", "first", "last", or a function from covariates and sets to outcomes
Rule = str | Callable[[Floats, Listed | Interval], ArrayLike]
Sets = Listed | Discrete | Interval
RULES_OF_EVERY_MODEL = ("uniform", "first", "last")


def selected(rule: Rule, x: Floats, sets: Sets, lots: Floats) -> Listed | Discrete:
    """Sets of one outcome each. `lots` has a uniform number for each row, which draws where the rule does not decide.

    No rule decides where there is no equilibrium, so every outcome is then equally likely.
    """
    if callable(rule):
        return _alone(picked(rule, x, sets))
    if isinstance(sets, Interval):
        if rule != "uniform":
            return _alone(picked(rule, x, sets))
        require_closed(sets)
        if sets.lower.shape[1] > 1:
            raise InputError('selection = "uniform" cannot be assumed for a box of several outcomes. Give a function.')
        return _alone(sets.lower + lots[:, None] * (sets.upper - sets.lower))
    if isinstance(sets, Listed):
        return _alone(sets.outcomes[sets.starts[:-1] + _places(rule, np.diff(sets.starts), sets, lots)])
    ranks = np.cumsum(sets.allowed, axis=1)
    places = _places(rule, ranks[:, -1], sets, lots)
    return Discrete(sets.support, sets.allowed & (ranks == places[:, None] + 1))


def _alone(outcomes: Floats) -> Listed:
    return Listed(outcomes, np.arange(len(outcomes) + 1))


def place_at(shares: Floats, sizes: Ints) -> Ints:
    """The place that is so far along a list of each size."""
    return np.minimum((shares * sizes).astype(np.int64), sizes - 1)


def _places(rule: str, sizes: Ints, sets: Listed | Discrete, lots: Floats) -> Ints:
    """Of the selected member, within each set."""
    drawn = place_at(lots, sizes)
    decided = {"uniform": drawn, "first": 0 * sizes, "last": sizes - 1}[rule]
    return decided if sets.no_equilibrium is None else np.where(sets.no_equilibrium, drawn, decided)


def selected_probabilities(rule: str, sets: Discrete, chances: Floats) -> tuple[Discrete, Floats]:
    """Each outcome's probability, from the `chances` of the sets."""
    shares = sets.allowed / sets.allowed.sum(axis=1, keepdims=True)
    if rule != "uniform":
        decided = selected(rule, np.empty(0), sets, np.zeros(len(shares)))
        assert isinstance(decided, Discrete)
        is_drawn = np.zeros(len(shares), dtype=bool) if sets.no_equilibrium is None else sets.no_equilibrium
        shares = np.where(is_drawn[:, None], shares, decided.allowed)
    return Discrete(sets.support, np.eye(len(sets.support), dtype=bool)), chances @ shares


def picked(rule: Rule, x: Floats, sets: Sets) -> Floats:
    """The outcomes that a function, "first" or "last" gives."""
    sets = sets if isinstance(sets, Interval) else as_listed(sets)
    if callable(rule):
        return _checked(np.asarray(guarded_without_theta(rule, x, sets), dtype=np.float64), sets)
    if isinstance(sets, Interval):
        require_closed(sets)
        return sets.lower if rule == "first" else sets.upper
    return sets.outcomes[sets.starts[:-1] if rule == "first" else sets.starts[1:] - 1]


def require_closed(sets: Sets) -> None:
    """Refuse intervals that have an open end."""
    if isinstance(sets, Interval) and max(-sets.lower.min(), sets.upper.max()) >= OPEN**0.5:
        raise InputError(
            "The predicted sets have an open end, so nothing can be drawn from them evenly. Say how outcomes arise, as "
            "model.cut_points does for brackets, or give a function for `selection`."
        )


def _checked(outcomes: Floats, sets: Listed | Interval) -> Floats:
    shape = sets.lower.shape if isinstance(sets, Interval) else (len(sets.starts) - 1, sets.outcomes.shape[1])
    if outcomes.size != shape[0] * shape[1] or len(outcomes) != shape[0]:
        raise InputError(f"`selection` returned the shape {outcomes.shape}. Return {shape}.")
    outcomes = outcomes.reshape(shape)
    if isinstance(sets, Interval):
        is_inside = ((sets.lower <= outcomes) & (outcomes <= sets.upper)).all(axis=1)
    else:
        is_inside = np.logical_or.reduceat((sets.outcomes == outcomes[sets.owners()]).all(axis=1), sets.starts[:-1])
    if not is_inside.all():
        raise InputError(f"`selection` chose {(~is_inside).sum():,} outcomes outside their sets. Choose a member.")
    return outcomes
