"""Predicted sets with the features of each of their options, from the data, from pilots and from draws."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError
from raysearch.models import calls
from raysearch.models.features import Columns
from raysearch.models.interiors import inner_points, landmarks, lies_beyond
from raysearch.models.predictions import Discrete, Interval, Listed, as_listed
from raysearch.models.protocol import Theta
from raysearch.models.view import Law
from raysearch.moments.automatic import AutomaticFeatures
from raysearch.moments.windows import Windows, bracket_ends
from raysearch.montecarlo.block import CachedBlock
from raysearch.support.arrays import Flags, Floats, Ints

_ROWS_AT_ONCE = 4096  # few enough that their features stay in the processor's cache
_WINDOW_SAMPLES = 16  # rows of covariates for each common shock, in the sample that places the windows
_INNER_POINTS = 8  # of each kind, in a set that is searched for a turn
_MOST_OBSERVATIONS_TRIED = 2000


class Laws(NamedTuple):
    """What the model predicts for several observations: law j gives its sets their `chances`."""

    values: Floats  # (options, features)
    starts: Ints  # of each set's options
    chances: Floats  # by set
    law_starts: Ints  # of each law's sets
    cells: Ints  # by law: the cell of covariates that it is for
    counts: Floats  # by law: how many do
    silent: Flags | None = None  # by set: whether it stands for no equilibrium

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
        return Laws(values, starts, self.chances[sets], law_starts, self.cells[kept], self.counts[kept])


class FeaturedBlock:
    """A model's features on one block at one θ."""

    def __init__(self, law: Law, theta: Theta, cached: CachedBlock) -> None:
        self._law = law
        self._theta = theta
        self.cached = cached
        self._predicted_at = theta
        self._automatic = None if law.has_features else AutomaticFeatures(law, theta, cached)
        observations = self._spread(len(cached.common_shocks))
        example = self.predict(observations, cached.common_shocks)
        self._windows = self._place_windows(example) if isinstance(example, Interval) else None
        self.names = self._named(as_listed(example).outcomes[:1], observations[:1]).names
        self._places: list[int] | None = None
        self._width = len(self.names)
        self.is_sharp = self._automatic is not None and self._automatic.is_sharp
        self.predicts_intervals = isinstance(example, Interval)
        # The built-in models' features are monotone at every θ, which their tests check.
        if self.predicts_intervals and not law.has_built_in_features:
            self.require_extremes_at_corners()

    def predicting_at(self, theta: Theta) -> "FeaturedBlock":
        """The same features, of the sets that another θ predicts."""
        moved = copy.copy(self)
        moved._predicted_at = theta
        return moved

    def _spread(self, count: int) -> Ints:
        """So many observations, evenly spread in the order of their covariates."""
        return np.arange(count) * self.cached.size // count

    def _place_windows(self, example: Interval) -> Windows | None:
        if not (pairs := bracket_ends(example)):
            return None
        shocks = np.tile(self.cached.common_shocks, (_WINDOW_SAMPLES, 1))
        return Windows(self._intervals(self._spread(len(shocks)), shocks), pairs, self.cached.block.named_outcomes())

    def _intervals(self, observations: Ints, shocks: Floats) -> Interval:
        if not isinstance(sets := self.predict(observations, shocks), Interval):
            raise InputError("`predict` changed its kind of prediction between calls. Return one kind each time.")
        return sets

    def place_among(self, names: Sequence[str]) -> None:
        """Give values in the order of `names`, which are those of all blocks. Features of other blocks are 0 here."""
        self._width = len(names)
        self._places = None if list(names) == list(self.names) else [names.index(name) for name in self.names]

    def _named(self, outcomes: Floats, observations: Ints) -> Columns:
        if self._automatic is not None:
            own = self._automatic(outcomes, observations)
        else:
            own = self._law.features(self._theta, self.cached.x.take(observations, axis=0), outcomes)
        return own if self._windows is None else self._windows.after(own, outcomes)

    def values(self, outcomes: Floats, observations: Ints) -> Floats:
        """The features of each row of `outcomes`, were it the outcome of that row of `observations`."""
        names, values = self._named(outcomes, observations)
        if names != self.names:
            raise InputError(
                f"{self._law.name} gave different features in two calls. "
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
        return self._law.predict(self._predicted_at, x, shocks, self.cached.block.outcomes.shape[1])

    def of_sets(self, prediction: Listed | Discrete | Interval, observations: Ints) -> tuple[Floats, Ints]:
        """Each option's features, and where each set's options start. An interval's options are its corners."""
        sets = as_listed(prediction)
        owners = observations if len(sets.outcomes) == len(observations) else observations[sets.owners()]
        return self.values(sets.outcomes, owners), sets.starts

    def simulated_laws(self, pilots: int, used: int | None = None) -> Iterator[Laws]:
        """Each observation's law, as equally likely sets: those of its `pilots`, or of the first that are `used`."""
        size = self.cached.size
        used = used or pilots
        shocks = self.cached.pilot_shocks(pilots).reshape(size, pilots, -1)
        at_once = max(_ROWS_AT_ONCE // used, 1)
        for first in range(0, size, at_once):
            observations = np.arange(first, min(first + at_once, size))
            rows = np.repeat(observations, used)
            sets = self.predict(
                rows, np.ascontiguousarray(shocks[first : first + at_once, :used]).reshape(len(rows), -1)
            )
            values, starts = self.of_sets(sets, rows)
            yield Laws(
                values,
                starts,
                np.full(len(rows), 1 / used),
                np.arange(len(observations) + 1) * used,
                self.cached.cell_of[observations],
                np.ones(len(observations)),
                getattr(sets, "no_equilibrium", None),
            )

    def exact_laws(self) -> Laws:
        """The law of each cell of equal covariates."""
        firsts = self.cached.cell_starts[:-1]
        sets, probabilities = self._law.probabilities(self._predicted_at, self.cached.x[firsts])
        cells, kinds = np.nonzero(probabilities)
        values, starts = self.of_sets(Discrete(sets.support, sets.allowed[kinds]), firsts[cells])
        law_starts = np.searchsorted(cells, np.arange(len(firsts) + 1))
        counts = np.diff(self.cached.cell_starts) + 0.0
        silent = np.zeros(len(kinds), dtype=bool) if sets.no_equilibrium is None else sets.no_equilibrium[kinds]
        return Laws(values, starts, probabilities[cells, kinds], law_starts, np.arange(len(firsts)), counts, silent)

    def require_extremes_at_corners(self) -> None:
        """A feature that peaked inside an interval would make draws too small, and the test invalid.

        The observed outcomes are tried too, since a peak matters most where they lie. They only decide whether there is
        an error, which is never a rejection.
        """
        observed = self.cached.block.outcomes
        observations = self._spread(len(self.cached.common_shocks))
        box = self._intervals(observations, self.cached.common_shocks)
        marks = landmarks(box, observed, _INNER_POINTS)
        self._require_within_corners(box, observations, inner_points(box, marks, _INNER_POINTS))
        observations = self._spread(min(self.cached.size, _MOST_OBSERVATIONS_TRIED))
        shocks = self.cached.common_shocks
        box = self._intervals(observations, np.resize(shocks, (len(observations), shocks.shape[1])))
        self._require_within_corners(box, observations, np.clip(observed[observations], box.lower, box.upper)[None])

    def _require_within_corners(self, box: Interval, observations: Ints, points: Floats) -> None:
        """`points` is (points, rows of the box, outcomes)."""
        values, starts = self.of_sets(box, observations)
        least = np.minimum.reduceat(values, starts[:-1])
        greatest = np.maximum.reduceat(values, starts[:-1])
        inner = self.values(points.reshape(-1, points.shape[2]), np.tile(observations, len(points)))
        if (turns := lies_beyond(inner.reshape(len(points), *least.shape), least, greatest).any(axis=(0, 1))).any():
            raise InputError(
                f"The feature '{self.names[int(turns.argmax())]}' turns inside a predicted interval at "
                f"{calls.describe(self._theta)}. Make each feature monotone in each outcome: split a square r² into "
                "max(r, 0)² and min(r, 0)², and a band |r| < c into r > -c and r > c."
            )
