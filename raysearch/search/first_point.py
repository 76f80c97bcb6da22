"""Round 0: test the starts, and if all are rejected, look for a point that is not."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from raysearch.search import tuning
from raysearch.search.descent import descend_from
from raysearch.search.fitting import Fit
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Stage
from raysearch.search.space import Space
from raysearch.search.subsearches import Subsearch, Subsearches
from raysearch.support.arrays import Floats


@dataclass(frozen=True)
class Outset:
    """What a search is given."""

    space: Space
    starts: Sequence[Floats]
    guesses: Sequence[Floats] = ()  # further starts, which are tried if the others lead nowhere
    has_moments: bool = False  # whether screens of the moments are to be had
    tests_moments: bool = False  # whether the test itself uses them
    guesses_first: bool = False  # the starts are only the model's defaults, so its guess from the data is the better

    def first_frame(self) -> Frame:
        """A guess, for searches that go on to learn better."""
        return Frame(np.diag(self.space.first_steps()))


def find_first_point(
    outset: Outset, subsearches: Subsearches, budget: int, seed: int
) -> Generator[Stage, History, dict[int, Fit]]:
    """Returns the fits of the moments that it made, by piece. The budget only cuts it short, so it can be raised."""
    fits: dict[int, Fit] = {}
    if not len(subsearches.history):
        rays = [Ray.at(start, "start", False, piece, outset.tests_moments) for piece, start in enumerate(outset.starts)]
        subsearches.history = yield Stage(0, lambda: rays)
    spent = len(subsearches.history) if subsearches.history.stage.max() == 0 else 0
    attempts = _attempts(outset, subsearches, fits, seed)
    while not subsearches.history.accepted.any():
        for subsearch in next(attempts):
            subsearches.add(subsearch)
        while subsearches:
            if len(subsearches.history) - spent >= budget and not subsearches.history.accepted.any():
                return fits
            yield from subsearches.stage(0)
    return fits


def _attempts(outset: Outset, subsearches: Subsearches, fits: dict[int, Fit], seed: int) -> Iterator[list[Subsearch]]:
    """Groups of subsearches, each made once the group before it has failed."""
    space, numbers = outset.space, itertools.count(len(outset.starts))

    def fitted(start: Floats, frame: Frame, piece: int) -> Subsearch:
        fits[piece] = Fit(space, start, frame, "first point", piece)
        return fits[piece].find_accepted(outset.tests_moments)

    if outset.has_moments:
        groups = [list(enumerate(outset.starts)), [(next(numbers), guess) for guess in outset.guesses]]
        for group in reversed(groups) if outset.guesses_first else groups:
            yield [fitted(point, outset.first_frame(), piece) for piece, point in group]
    rng = np.random.default_rng((seed, 0))
    while outset.tests_moments and not _only_transport_rejects(subsearches.history):
        best = min(fits.values(), key=lambda fit: fit.gauge)
        changes = best.frame.scatter(tuning.FRESH_STARTS, tuning.FRESH_START_RADII, rng)
        starts = [best.frame.nearest(space, best.point, best.point + change) for change in changes]
        yield [fitted(start, best.frame, next(numbers)) for start in starts]
    while True:
        history = subsearches.history[~subsearches.history.of_moments | subsearches.history.by_transport]
        closest = int(np.nan_to_num(history.margin, nan=np.inf).argmin())
        fit = fits.get(int(history.piece[closest]))
        frame = outset.first_frame() if fit is None or history.aim[closest] == "start" else fit.frame
        yield [descend_from(space, history.points[closest], history.margin[closest], frame, (seed, next(numbers)))]


def _only_transport_rejects(history: History) -> bool:
    return bool((history.rejected & history.by_transport & (history.margin < history.margin_limit)).any())
