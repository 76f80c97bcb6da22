"""Predicted sets with the features of each of their options, from the data, from pilots and from draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError
from raysearch.models import calls
from raysearch.models.features import Columns
from raysearch.models.predictions import Discrete, Interval, Listed, as_listed
from raysearch.models.protocol import Model, Theta
from raysearch.moments.automatic import AutomaticFeatures
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Flags, Floats, Ints

_ROWS_AT_ONCE = 4096  # few enough that their features stay in the processor's cache
_INNER_POINTS = (0.1, 0.35, 0.6, 0.85)


class Laws(NamedTuple):
    """What the model predicts for several observations: law j gives its sets their `chances`."""

    values: Floats  # (options, features)
    starts: Ints  # of each set's options
    chances: Floats  # by set
    law_starts: Ints  # of each law's sets
    observations: Ints  # by law: one that follows it
    counts: Floats  # by law: how many do

    def law_of_sets(self) -> Ints:
        """The law of each set."""
        return np.repeat(np.arange(len(self.counts)), np.diff(self.law_starts))

    def option_starts(self) -> Ints:
        """Where each law's options start, over all its sets."""
        return self.starts[self.law_starts]

    def options(self) -> Ints:
        """How many options each law has."""
        return np.diff(self.option_starts())

    def subset(self, kept: Flags) -> "Laws":
        """The laws that `kept` marks."""
        sets = kept[self.law_of_sets()]
        starts, law_starts = (
            np.concatenate(([0], np.cumsum(np.diff(bounds)[marks])))
            for bounds, marks in ((self.starts, sets), (self.law_starts, kept))
        )
        values = self.values[np.repeat(kept, self.options())]
        return Laws(values, starts, self.chances[sets], law_starts, self.observations[kept], self.counts[kept])


class FeaturedBlock:
    """A model's features on one block at one θ."""

    def __init__(self, model: Model, theta: Theta, cached: CachedBlock) -> None:
        self._model, self._theta, self.cached = model, theta, cached
        self._automatic = None if model.provides("features") else AutomaticFeatures(model, theta, cached)
        observations = np.arange(len(cached.common_shocks)) * cached.size // len(cached.common_shocks)
        example = self.predict(observations, cached.common_shocks)
        self.names = self._named(as_listed(example).outcomes[:1], observations[:1]).names
        self._places: list[int] | None = None
        self._width = len(self.names)
        self.predicts_intervals = isinstance(example, Interval)
        if isinstance(example, Interval) and self._automatic is None:
            self._require_extremes_at_corners(example, observations)

    def place_among(self, names: Sequence[str]) -> None:
        """Give values in the order of `names`, which are those of all blocks. Features of other blocks are 0 here."""
        self._width = len(names)
        self._places = None if list(names) == list(self.names) else [names.index(name) for name in self.names]

    def _named(self, outcomes: Floats, observations: Ints) -> Columns:
        if self._automatic is not None:
            return self._automatic(outcomes, observations)
        return calls.features(self._model, self._theta, self.cached.x.take(observations, axis=0), outcomes)

    def values(self, outcomes: Floats, observations: Ints) -> Floats:
        """The features of each row of `outcomes`, were it the outcome of that row of `observations`."""
        names, values = self._named(outcomes, observations)
        if names != self.names:
            raise InputError(
                f"{type(self._model).__name__} gave different features in two calls. "
                "Return the same names in the same order, whatever the outcomes are."
            )
        if self._places is None:
            return values
        placed = np.zeros((len(values), self._width))
        placed[:, self._places] = values
        return placed

    def predict(self, observations: Ints, shocks: Floats) -> Listed | Discrete | Interval:
        """The sets that `observations` have under `shocks`, row for row."""
        x = self.cached.x.take(observations, axis=0)
        return calls.predict(self._model, self._theta, x, shocks, self.cached.block.outcomes.shape[1])

    def of_sets(self, prediction: Listed | Discrete | Interval, observations: Ints) -> tuple[Floats, Ints]:
        """Each option's features, and where each set's options start. An interval's options are its corners."""
        sets = as_listed(prediction)
        owners = observations if len(sets.outcomes) == len(observations) else observations[sets.owners()]
        return self.values(sets.outcomes, owners), sets.starts

    def simulated_laws(self, pilots: int) -> Iterator[Laws]:
        """Each observation's law, as `pilots` equally likely sets."""
        shocks, at_once = self.cached.pilot_shocks(pilots), max(_ROWS_AT_ONCE // pilots, 1)
        for first in range(0, self.cached.size, at_once):
            observations = np.arange(first, min(first + at_once, self.cached.size))
            rows = np.repeat(observations, pilots)
            values, starts = self.of_sets(self.predict(rows, shocks[first * pilots :][: len(rows)]), rows)
            law_starts = np.arange(len(observations) + 1) * pilots
            yield Laws(
                values, starts, np.full(len(rows), 1 / pilots), law_starts, observations, np.ones(len(observations))
            )

    def exact_laws(self) -> tuple[Laws, Flags]:
        """The law of each cell of equal covariates, and which of its sets stand for no equilibrium."""
        firsts = self.cached.cell_starts[:-1]
        sets, probabilities = calls.probabilities(self._model, self._theta, self.cached.x[firsts])
        cells, kinds = np.nonzero(probabilities)
        values, starts = self.of_sets(Discrete(sets.support, sets.allowed[kinds]), firsts[cells])
        law_starts, counts = np.searchsorted(cells, np.arange(len(firsts) + 1)), np.diff(self.cached.cell_starts)
        silent = np.zeros(len(kinds), dtype=bool) if sets.no_equilibrium is None else sets.no_equilibrium[kinds]
        return Laws(values, starts, probabilities[cells, kinds], law_starts, firsts, counts.astype(np.float64)), silent

    def _require_extremes_at_corners(self, box: Interval, observations: Ints) -> None:
        """A feature that peaked inside an interval would make draws too small, and the test invalid."""
        values, starts = self.of_sets(box, observations)
        least, greatest = np.minimum.reduceat(values, starts[:-1]), np.maximum.reduceat(values, starts[:-1])
        slack = 1e-9 * np.abs(values).max(axis=0)
        for turn in range(len(_INNER_POINTS)):
            shares = np.resize(np.roll(_INNER_POINTS, turn), box.lower.shape[1])
            inner = self.values(box.lower + shares * (box.upper - box.lower), observations)
            if (beyond := ((inner < least - slack) | (inner > greatest + slack)).any(axis=0)).any():
                name = self.names[int(beyond.argmax())]
                raise InputError(
                    f"The feature '{name}' turns inside a predicted interval at {calls.describe(self._theta)}. Make "
                    "each feature monotone in each outcome: split a square r² into max(r, 0)² and min(r, 0)²."
                )
