"""Checking what a model declares about itself against what `predict` does. A false declaration rejects the truth."""

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from raysearch.errors import InputError
from raysearch.models import calls
from raysearch.models.predictions import Interval, Listed, as_listed
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.models.view.law import FARTHEST_SHOCK
from raysearch.support.arrays import Flags, Floats

_ROWS_SIMULATED = 12
_SIMULATIONS = (24_000, 240_000)  # the least and the most; between them, ten for each observation
_FALSE_ALARM = 1e-10  # the chance that one frequency of a right model is called wrong
_SHOCK_ROUNDING = 1e-5
_OUTCOME_ROUNDING = 1e-13
_INNER_SHARES = (0.07, 0.5, 0.8)  # of an interval. Its middle alone would pass any curve that is symmetric about it
_MOST_OUTCOMES_TOLD_APART = 4096  # further ones count as one, to bound the memory


def check_probabilities(law: Law, theta: Theta, block: Block, rng: np.random.Generator) -> None:
    """Compare `probabilities` with the frequencies of the sets that `predict` gives."""
    x = np.unique(block.covariates[np.linspace(0, len(block) - 1, _ROWS_SIMULATED).astype(int)], axis=0)
    each = int(np.clip(10 * len(block), *_SIMULATIONS)) // len(x)
    declared, chances = law.probabilities(theta, x)
    shocks = law.standard_shocks(rng, len(x) * each, block.shocks)
    simulated = as_listed(law.predict(theta, np.repeat(x, each, axis=0), shocks, block.outcomes.shape[1]))
    kinds, sets = _kinds_of_set([declared.listed(), simulated])
    expected, counts = np.zeros((2, len(x) + 1, len(sets)))
    np.add.at(expected[:-1].T, kinds[0], chances.T)
    np.add.at(counts, (np.repeat(np.arange(len(x)), each), kinds[1]), 1)
    # The last row pools the others. Its counts vary less than a binomial's, so the same tails are safe for it.
    expected[-1], counts[-1] = expected[:-1].mean(axis=0), counts[:-1].sum(axis=0)
    trials = counts.sum(axis=1, keepdims=True).astype(np.int64)
    expected = np.clip(expected, 1e-9, 1 - 1e-9)
    tails = np.minimum(bdtr(counts, trials, expected), bdtrc(counts - 1, trials, expected))
    if tails.min() < _FALSE_ALARM:
        row, kind = np.unravel_index(tails.argmin(), tails.shape)
        where = f"x = {x[row].tolist()}" if row < len(x) else "typical covariates"
        raise InputError(
            f"{law.name}.probabilities disagrees with `predict` at {calls.describe(theta)} and {where}: "
            f"it gives the set {sets[kind].tolist()} a probability of {expected[row, kind]:.3f}, and `predict` gives "
            f"it {counts[row, kind] / trials[row, 0]:.3f} of the time. Check the order of the columns, or remove it."
        )


def _kinds_of_set(predictions: list[Listed]) -> tuple[list[np.ndarray], list[Floats]]:
    """For each prediction, a number for each row's set; and the set that each number stands for."""
    outcomes = np.vstack([sets.outcomes for sets in predictions]) + 0.0
    firsts, places = _distinct_rows(outcomes)
    sizes = np.concatenate([np.diff(sets.starts) for sets in predictions])
    members: Flags = np.zeros((len(sizes), min(len(firsts), _MOST_OUTCOMES_TOLD_APART)), dtype=bool)
    members[np.repeat(np.arange(len(sizes)), sizes), np.minimum(places, members.shape[1] - 1)] = True
    examples, kinds = _distinct_rows(members)
    support = outcomes[firsts[: members.shape[1]]]
    return np.split(kinds, [len(predictions[0].starts) - 1]), [support[members[row]] for row in examples]


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row of each kind, and the kind of each row."""
    kinds = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        codes, values = pd.factorize(column)
        kinds = pd.factorize(kinds * len(values) + codes)[0]
    return np.unique(kinds, return_index=True)[1], kinds


def check_inverse(law: Law, theta: Theta, block: Block, x: Floats, shocks: Floats) -> None:
    """Check that `invert` holds the shocks behind every predicted outcome, and is affine if the model says so."""
    name = law.name
    predicted = law.predict(theta, x, shocks, block.outcomes.shape[1])

    sets = as_listed(predicted)
    # Outcomes far larger than their shocks have lost digits, which `invert` cannot give back.
    dust = _OUTCOME_ROUNDING * np.abs(sets.outcomes).max() if (sets.outcomes % 1).any() else 0.0

    def inverse(rows: np.ndarray, outcomes: Floats) -> tuple[Floats, Floats]:
        """The box, and how far rounding may have moved it."""
        boxes = (law.invert(theta, x[rows], outcomes + shift, block.shocks) for shift in (0.0, dust))
        box, moved = (np.array([found.lower, found.upper]) for found in boxes)
        slack = _SHOCK_ROUNDING + np.abs(moved - box)
        if ((shocks[rows] < box[0] - slack[0]) | (shocks[rows] > box[1] + slack[1])).any():
            raise InputError(
                f"{name}.invert leaves out shocks under which `predict` gives the outcome, at {calls.describe(theta)}. "
                "It must return the standard shocks, before `latent`, for which y is predicted."
            )
        return box, slack

    at_corners, _ = inverse(sets.owners(), sets.outcomes)
    if not isinstance(predicted, Interval):
        return
    uncut = np.maximum.reduceat(np.abs(at_corners), sets.starts[:-1], axis=1) < FARTHEST_SHOCK
    owners = sets.owners()
    widths = predicted.upper - predicted.lower
    is_upper = sets.outcomes > predicted.lower[owners]
    is_flat = widths[owners] == 0
    for share in _INNER_SHARES:
        inside, slack = inverse(np.arange(len(x)), predicted.lower + share * widths)
        weights = np.where(is_flat, 1.0, np.where(is_upper, share, 1 - share)).prod(axis=1, keepdims=True)
        interpolated = np.add.reduceat(weights * at_corners, sets.starts[:-1], axis=1)
        if law.affine_inverse and (np.abs(inside - interpolated) > slack)[uncut].any():
            raise InputError(
                f"{name} sets affine_inverse, but at {calls.describe(theta)} the bounds from `invert` are not "
                "affine in y. That would make the test invalid. Remove affine_inverse."
            )
