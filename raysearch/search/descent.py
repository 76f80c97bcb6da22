"""Lowering the screened margin by CMA-ES, where there are no moments to steer by, with tests of promising points."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.space import Space
from raysearch.search.subsearches import Subsearch
from raysearch.support.arrays import Floats

_FAILED_MARGIN = 1e3
_LARGEST_POPULATION = 256
_PENALTY = 0.3  # for a step outside the feasible set, in spreads of the margins
_POPULATION = (8, 5)  # a fixed number, and more for each factor of e in the parameters: about twice CMA-ES's usual
_LEAST_SPREAD = 1e-6  # so that the penalty still counts where all margins are equal

# Sizing the first steps, by the statistic over its critical value
_LEAST_TO_GAIN = 0.05
_CHANGE_AT_A_FAILURE = 100  # in shares of what has to be gained, for an axis on which both probes failed
_NO_CHANGE = 1e-12
_FIRST_SIZES = (1e-3, 2.0)  # the least and the most, in the given frame


class Descent:
    """One minimisation, in a frame in which a typical step is 1."""

    def __init__(self, space: Space, start: Floats, frame: Frame, aim: str, piece: int, seed: Sequence[int]) -> None:
        self.aim, self.piece = aim, piece
        self._space, self._start, self._frame = space, start, frame
        self._rng = np.random.default_rng(seed)
        fixed, each = _POPULATION
        self._population = fixed + int(each * np.log(space.dimension))
        self._strategy = self._new_strategy(1.0)
        self.point, self.margin = start, np.inf  # the best so far
        self.evaluations = 0
        self._asked: list[Floats] = []
        self._penalties = np.zeros(0)
        self._promising: Floats | None = None
        self._hurdle = 0.0  # a candidate must screen below this to be worth a test

    def _new_strategy(self, step: float) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import cma  # slow to import

        options = {
            "popsize": self._population,
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "seed": np.nan,
            "verbose": -9,
            "tolfun": 1e-3,
            "tolfacupx": 1e15,  # the first step may be far too small
            "signals_filename": "",
        }
        return cma.CMAEvolutionStrategy(np.zeros(max(self._space.dimension, 2)), step, options)

    @property
    def stalled(self) -> bool:
        """Whether the strategy has met one of its own reasons to stop."""
        return bool(self._strategy.stop())

    def widen(self) -> None:
        """Start again from the best point, with more and larger steps."""
        self._start, self._population = self.point, min(2 * self._population, _LARGEST_POPULATION)
        self._strategy = self._new_strategy(2.0)

    def _ask(self) -> list[Ray]:
        space, rays, penalties = self._space, [], []
        self._asked = self._strategy.ask()
        for sample in self._asked:
            wanted = self._start + self._frame.axes @ sample[: space.dimension]
            point = space.towards(self.point, wanted)
            rays.append(Ray.at(point, self.aim, screens=True, piece=self.piece))
            penalties.append(self._frame.distances(wanted - point) / self._strategy.sigma)
        self._penalties = np.array(penalties)
        return rays if self._promising is None else [Ray.at(self._promising, self.aim, piece=self.piece), *rays]

    def _tell(self, own: History) -> None:
        screens = own[len(own) - len(self._asked) :]
        if own.rejected.any():
            self._hurdle = min(self._hurdle, float(np.nanmin(own.margin[own.rejected])))
        margins = np.nan_to_num(screens.margin, nan=_FAILED_MARGIN)
        spread = np.subtract(*np.percentile(margins, [75, 25])) + _LEAST_SPREAD
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._strategy.tell(self._asked, (margins + _PENALTY * spread * self._penalties).tolist())
        best = int(margins.argmin())
        self._promising = screens.points[best] if margins[best] < self._hurdle else None
        if margins[best] < self.margin:
            self.point, self.margin = screens.points[best], float(margins[best])

    def subsearch(self, is_over: Callable[["Descent"], bool]) -> Subsearch:
        """Generations, until a point is accepted or `is_over`."""
        while True:
            own = yield self._ask()
            if own.accepted.any() or len(own) < len(self._asked):
                return
            self.evaluations += len(own)
            self._tell(own)
            if is_over(self):
                return


def descend_from(space: Space, start: Floats, margin: float, frame: Frame, seed: Sequence[int]) -> Subsearch:
    """A descent to a first point that never gives up, with steps that are first sized by probes."""
    probes = [space.towards(start, start + axis) for axis in np.vstack([frame.axes.T, -frame.axes.T])]
    found = yield [Ray.at(probe, "first point", screens=True) for probe in probes]
    # Each axis alone should move the statistic by its share of what has to be gained.
    ratio = np.exp(margin)
    share = max(ratio - 1, _LEAST_TO_GAIN) / space.dimension
    forward, backward = np.abs(np.exp(np.resize(found.margin, len(probes))) - ratio).reshape(2, -1)
    changes = np.nan_to_num(np.fmax(forward, backward), nan=_CHANGE_AT_A_FAILURE * share)
    sizes = np.clip(np.sqrt(share / (changes + _NO_CHANGE)), *_FIRST_SIZES)

    def never_over(descent: Descent) -> bool:
        if descent.stalled:
            descent.widen()
        return False

    yield from Descent(space, start, Frame(frame.axes * sizes), "first point", 0, seed).subsearch(never_over)
