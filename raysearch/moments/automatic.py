"""Features for a model that names none, made from its outcomes and from what it predicts for them."""

import itertools
import weakref
from collections.abc import Sequence

import numpy as np

from raysearch.models.features import Columns, indicators, residual_features
from raysearch.models.predictions import Discrete, Interval, extremes_of
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.moments.unions import unions_for
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Flags, Floats, Ints

_MOST_INDICATORS = 16
_MOST_OUTCOMES_IN_PAIRS = 6
_ROWS_AT_ONCE = 32_768
_LEAST_SCALE = 0.05  # as a share of the block's mean scale
_QUANTILES = (0.16, 0.5, 0.84)  # the median, and one standard deviation to each side of it if the law is normal
_unions: weakref.WeakKeyDictionary[CachedBlock, Flags] = weakref.WeakKeyDictionary()


class AutomaticFeatures:
    """Indicators for discrete outcomes, and otherwise functions of each outcome's distance from its predicted ends.

    Those ends are simulated with the same shocks for every observation. Observations with equal covariates are ordered
    by their outcomes, so a feature that told them apart would not be valid.
    """

    def __init__(self, law: Law, theta: Theta, cached: CachedBlock) -> None:
        block = cached.block
        self._cell_of = cached.cell_of
        width = block.outcomes.shape[1]
        self._names = block.named_outcomes()
        self._pairs = list(itertools.combinations(range(width), 2)) if width <= _MOST_OUTCOMES_IN_PAIRS else []
        example = law.predict(theta, cached.x[:1], cached.common_shocks[:1], width)
        self._support = example.support if isinstance(example, Discrete) else None
        self.is_sharp = self._support is not None and len(self._support) <= _MOST_INDICATORS
        if self._support is not None and self.is_sharp and cached not in _unions:
            _unions[cached] = unions_for(law, cached, np.unique(self._support, axis=0))
        self._unions = _unions[cached] if self.is_sharp else None
        if self._support is None:
            cells = cached.x[cached.cell_starts[:-1]]
            at_once = _ROWS_AT_ONCE // len(cached.common_shocks)
            parts = [
                _locate(law, theta, cells[first : first + at_once], cached.common_shocks, width)
                for first in range(0, len(cells), at_once)
            ]
            self._least, self._greatest, scale = np.concatenate(parts, axis=1)
            scale = np.maximum(scale, _LEAST_SCALE * scale.mean(axis=0))
            self._scale = np.where(scale > 0, scale, np.abs(self._least).max(axis=0) + (self._least == 0).all(axis=0))

    def __call__(self, outcomes: Floats, observations: Ints) -> Columns:
        """The features of each row of `outcomes`, had it been that of the observation beside it."""
        if self._support is not None:
            return _discrete(self._names, self._support, self._pairs, self._unions, outcomes)
        cells = self._cell_of[observations]
        residuals = np.hstack([(outcomes - end[cells]) / self._scale[cells] for end in (self._least, self._greatest)])
        names = [f"{name} less its {end} prediction" for end in ("least", "greatest") for name in self._names]
        bounded = np.tanh(residuals[:, : len(self._names)] / 2)
        return Columns.side_by_side([residual_features(names, residuals), _products(self._names, self._pairs, bounded)])


def _locate(law: Law, theta: Theta, x: Floats, shocks: Floats, width: int) -> Floats:
    """The medians of each outcome's least and greatest prediction, and its spread, as (3, rows of x, outcomes)."""
    sets = law.predict(theta, np.repeat(x, len(shocks), axis=0), np.tile(shocks, (len(x), 1)), width)
    ends = np.reshape(extremes_of(sets), (2, len(x), len(shocks), width))
    if isinstance(sets, Interval):
        ends = _without_silence(ends)
    low, median, high = np.quantile(ends, _QUANTILES, axis=2)
    spread = (high - low).mean(axis=0) / 2
    # An outcome that mostly takes one value has no spread between its quantiles.
    return np.array([*median, np.where(spread > 0, spread, np.ptp(ends, axis=(0, 2)) / 2)])


def _without_silence(ends: Floats) -> Floats:
    """The ends, (2, rows, shocks, outcomes), with the others' in place of those that run from cap to cap.

    Otherwise the distance between the caps would set the features' scale, and they would see nothing that is smaller.
    """
    least, greatest = ends
    is_silent = (least == least.min(axis=1, keepdims=True)) & (greatest == greatest.max(axis=1, keepdims=True))
    shocks = least.shape[1]
    silent = is_silent.sum(axis=1, keepdims=True)
    if not (applies := (silent > 1) & (silent < shocks)).any():
        return ends
    ordered = np.sort(np.where(is_silent & applies, np.inf, ends), axis=2)
    places = np.arange(shocks)[:, None] * (shocks - silent * applies) // shocks
    return np.take_along_axis(ordered, places[None], axis=2)


def _discrete(
    names: Sequence[str], support: Floats, pairs: Sequence[tuple[int, int]], unions: Flags | None, outcomes: Floats
) -> Columns:
    least = support.min(axis=0)
    width = np.ptp(support, axis=0)
    scaled = (outcomes - least) / np.where(width > 0, width, 1.0)
    parts = [Columns(names, outcomes)]
    if len(support) > _MOST_INDICATORS:
        parts += [Columns([f"{name} squared" for name in names], scaled**2), _products(names, pairs, scaled)]
    elif len(support) > 2:
        parts.insert(0, indicators(names, np.unique(support, axis=0), outcomes))
        if unions is not None:
            united = [" or ".join(f"({label})" for label in np.compress(own, parts[0].names)) for own in unions.T]
            parts.append(Columns(united, parts[0].values @ unions))
    return Columns.side_by_side(parts)


def _products(names: Sequence[str], pairs: Sequence[tuple[int, int]], values: Floats) -> Columns:
    first = [pair[0] for pair in pairs]
    second = [pair[1] for pair in pairs]
    return Columns([f"{names[a]} times {names[b]}" for a, b in pairs], values[:, first] * values[:, second])
