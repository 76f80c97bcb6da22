"""A bound that needs no list of equilibria, and so still holds where dominance decides nobody.

Let L(y) be the chance that the outcomes y are an equilibrium at θ, and q any law of y that is fixed in advance.
Whichever equilibrium is played, it lies in a set A with a chance of at most Σ_A L(y). For A = {y: L(y) ≤ δ·q(y)}, that
is at most δ. The *surprise* is log q(y) − log L(y), and it passes −log δ no more often.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, log_ndtr

from raysearch.models.networks.network import Network
from raysearch.support.arrays import Floats, Ints

_LARGEST, _STEP = 8.0, 1 / 16  # of the grid of coefficients
_NEWTON_STEPS = 8


def log_of_reference(y: Floats, network: Network, covariates: Sequence[Floats], seed: int) -> float:
    """At most log q(y), for binary outcomes and standardised covariates.

    q is the mean of all logits on a grid of coefficients. Each takes the people in one order, and predicts an outcome
    from the covariates and from the outcomes of earlier friends. The best of them bounds that mean from below.
    """
    turns = np.random.default_rng(seed).permutation(len(y))  # the data's own order may follow the outcomes
    signs = 2 * y - 1
    earlier = [_among_earlier_members(signs, network.groups, turns)]
    if network.links is not None:
        earlier += _among_earlier_friends(signs, network.links, turns)
    x = np.column_stack([np.ones(len(y)), *covariates, *earlier])

    coefficients = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = expit(x @ coefficients)
        curvature = (x.T * chances * (1 - chances)) @ x + np.eye(x.shape[1])
        coefficients += np.linalg.solve(curvature, x.T @ (y - chances) - coefficients)
    on_the_grid = np.clip(np.round(coefficients / _STEP) * _STEP, -_LARGEST, _LARGEST)
    return float(log_expit(signs * (x @ on_the_grid)).sum() - x.shape[1] * np.log(2 * _LARGEST / _STEP + 1))


def _among_earlier_members(signs: Floats, groups: Ints, turns: Ints) -> Floats:
    """For each person, about the mean sign of those of its group whose turn comes before its own."""
    order = np.lexsort((turns, groups))
    firsts = np.searchsorted(groups, groups)
    before = np.cumsum(signs[order]) - signs[order]
    means = np.empty(len(signs))
    means[order] = (before - before[firsts]) / (np.arange(len(signs)) - firsts + 4)
    return means


def _among_earlier_friends(signs: Floats, links: sparse.csr_array, turns: Ints) -> list[Floats]:
    """The earlier friends' sum of signs, and their number, each as a share of all friends."""
    heeding, heeded = links.nonzero()
    is_earlier = turns[heeded] < turns[heeding]
    degrees = np.maximum(np.diff(links.indptr), 1)
    return [np.bincount(heeding, is_earlier * values, len(signs)) / degrees for values in (signs[heeded], 1.0)]


def log_of_probits(y: Floats, payoffs: Floats, groups: Ints, deviation: float) -> float:
    """At least log L(y), if each person chooses 1 where payoff + own shock + deviation·group's shock ≥ 0.

    A group's chance is ∫ exp(f(z)) dz / √2π, where f is its log-likelihood less z²/2. Since f'' ≤ −1, that is at most
    exp(f(z) + f'(z)²/2) at any z. Newton's method brings z near the peak, where this is closest.
    """
    signs = 2 * y - 1
    peaks = np.zeros(groups[-1] + 1)
    for _ in range(_NEWTON_STEPS if deviation else 1):
        margins = signs * (payoffs + deviation * peaks[groups])
        logs = log_ndtr(margins)
        ratios = np.exp(-(margins**2) / 2 - logs) / np.sqrt(2 * np.pi)
        slopes = deviation * np.bincount(groups, signs * ratios) - peaks
        bound = logs.sum() + (slopes @ slopes - peaks @ peaks) / 2
        peaks = peaks + slopes / (1 + deviation**2 * np.bincount(groups, np.clip(ratios * (ratios + margins), 0, 1)))
    return float(bound) if np.isfinite(bound) else 0.0
