"""Unions of discrete outcomes whose indicators make the moments sharp.

A law of outcomes can come from the predicted sets exactly if each set A of outcomes is at least as likely as that the
predicted set lies within A (Artstein). Most of those inequalities follow from others. A core-determining class keeps
the A that are connected unions of predicted sets.
"""

import contextlib
from collections.abc import Iterable

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.models.predictions import Discrete
from raysearch.models.trial import nearby
from raysearch.models.view import Law
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Flags

_MOST_UNIONS = 32  # the smallest are kept
_ROWS_TRIED = 32
_REACHES = (0.5, 0.95, 0.95)  # of the θ that are tried, around the model's defaults


def core_unions(sets: Iterable[frozenset[int]], outcomes: int) -> list[frozenset[int]]:
    """The connected unions, less those that say what one outcome's indicator, or another union's, says already."""
    everything = frozenset(range(outcomes))
    sets = {own for own in sets if 1 < len(own) < outcomes}
    found = set(sets)
    latest = set(sets)
    while latest and len(found) < 100 * _MOST_UNIONS:
        latest = {union | own for union in latest for own in sets if union & own} - found
        found |= latest
    kept: list[frozenset[int]] = []
    for union in sorted(found, key=lambda own: (len(own), sorted(own))):
        if len(union) < outcomes - 1 and everything - union not in kept:  # a range has two sides
            kept.append(union)
    return kept[:_MOST_UNIONS]


def unions_for(law: Law, cached: CachedBlock, points: np.ndarray) -> Flags:
    """Which of the distinct outcomes `points` each union holds, as (points, unions). It is the same for every θ."""
    defaults = {name: own.start for name, own in law.parameters.items()}
    rng = np.random.default_rng(0)
    x = np.repeat(cached.x[np.linspace(0, cached.size - 1, _ROWS_TRIED).astype(int)], len(cached.common_shocks), axis=0)
    shocks = np.tile(cached.common_shocks, (_ROWS_TRIED, 1))
    sets = set[frozenset[int]]()
    for theta in [defaults, *(own for reach in _REACHES for own in nearby(law, defaults, rng, reach))]:
        with contextlib.suppress(NumericalError, ModelError):  # a missing union costs only power
            predicted = law.predict(theta, x, shocks, points.shape[1])
            if law.has_probabilities:
                predicted = law.probabilities(theta, x[:1])[0]
            if isinstance(predicted, Discrete):
                members = np.unique(predicted.allowed, axis=0) @ (predicted.support[:, None] == points).all(axis=2)
                sets |= {frozenset(np.flatnonzero(own).tolist()) for own in members}
    unions = core_unions(sets, len(points))
    return np.array([[place in union for union in unions] for place in range(len(points))], dtype=bool)
