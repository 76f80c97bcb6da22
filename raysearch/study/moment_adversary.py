"""An adversary who selects outcomes so that the moment statistic rejects the true θ.

It shares no code with the draws' extremes, and may pick points inside an interval, so it would expose a worst case that
they missed.
"""

from collections.abc import Sequence

import numpy as np

from raysearch.models.predictions import Discrete, Finite, Interval, Listed, as_listed
from raysearch.moments.ranges import products
from raysearch.moments.rows import RowStatistic
from raysearch.support.arrays import Floats, Ints

_INNER_SHARES = np.array([0.25, 0.5, 0.75])
_ASCENT_STEPS = 4


def worst_for_moments(moments: RowStatistic, predictions: Sequence[Listed | Discrete | Interval]) -> list[Floats]:
    """Each block's outcomes. Every moment is pushed to each of its ends, and the sum of squares is climbed."""
    sets = [_options(prediction) for prediction in predictions]
    values = np.vstack(
        [block.values(own.outcomes, own.owners()) for block, own in zip(moments.blocks, sets, strict=True)]
    )
    counts = np.concatenate([np.diff(own.starts) for own in sets])
    owners = np.repeat(np.arange(len(counts)), counts)
    firsts = np.cumsum(counts) - counts
    pairs = zip(moments.instruments, moments.blocks, strict=True)
    instruments = np.vstack([own[block.cached.cell_of] for own, block in pairs])
    terms = products(values, instruments[owners])
    offsets = np.cumsum([0, *(len(own.outcomes) for own in sets)])

    def highest(scores: Floats) -> Ints:
        return np.lexsort((-scores, owners))[firsts]

    def outcomes(selection: Ints) -> list[Floats]:
        parts = np.split(selection, np.searchsorted(selection, offsets[1:-1]))
        return [own.outcomes[part - offset] for own, part, offset in zip(sets, parts, offsets, strict=False)]

    single = terms[:, moments.catalogue.single]
    misses = moments.ranges.misses(*(pick.reduceat(single, firsts).sum(axis=0) for pick in (np.minimum, np.maximum)))
    side, moment = np.unravel_index(misses.argmax(), misses.shape)
    candidates = [highest(single[:, moment] * (1 if side else -1))]
    if len(moments.catalogue.joint):
        white = terms[:, : len(moments.whitened.matrix)] @ moments.whitened.matrix
        ranges = moments.whitened.ranges
        for selection in (candidates[0], firsts, firsts + counts - 1):
            for _ in range(_ASCENT_STEPS):
                selection = highest(white @ (white[selection].sum(axis=0) - (ranges.low + ranges.high) / 2))
            candidates.append(selection)
    return max(map(outcomes, candidates), key=moments.distance_of)


def _options(prediction: Listed | Discrete | Interval) -> Listed:
    if not isinstance(prediction, Interval):
        return as_listed(prediction)
    lower = prediction.lower[:, None]
    upper = prediction.upper[:, None]
    width = lower.shape[2]
    corners = (np.arange(2**width)[:, None] >> np.arange(width)) & 1
    shares = np.vstack([corners, np.repeat(_INNER_SHARES[:, None], width, axis=1)])
    return Finite(np.where(shares == 1, upper, lower + shares * (upper - lower))).listed()
