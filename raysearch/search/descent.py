"""Finding accepted points by CMA-ES on the screened margin, with full tests of the promising ones."""

import functools
import warnings
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from raysearch.arrays import Floats
from raysearch.search.course import Stage
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.space import Space


class Descent:
    """One minimisation, in coordinates where `start + frame @ z` has a typical step of 1."""

    def __init__(self, space: Space, start: Floats, frame: Floats, aim: str, piece: int, seed: Sequence[int]) -> None:
        self.aim, self.piece = aim, piece
        self._space, self._start, self._frame = space, start, frame
        self._rng = np.random.default_rng(seed)
        self._population = 8 + int(5 * np.log(space.dimension))
        self._strategy = self._new_strategy(1.0)
        self.best_point, self.best_margin = start, np.inf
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
            "signals_filename": "",
        }
        return cma.CMAEvolutionStrategy(np.zeros(max(self._space.dimension, 2)), step, options)

    @property
    def stalled(self) -> bool:
        return bool(self._strategy.stop())

    def widen(self) -> None:
        """Start again from the best point, with more and larger steps."""
        self._start, self._population = self.best_point, min(2 * self._population, 256)
        self._strategy = self._new_strategy(2.0)

    def ask(self) -> list[Ray]:
        space, rays, penalties = self._space, [], []
        self._asked = self._strategy.ask()
        for sample in self._asked:
            wanted = self._start + self._frame @ sample[: space.dimension]
            point = space.towards(self.best_point, wanted)
            rays.append(Ray.at(point, self.aim, screens=True, piece=self.piece))
            penalties.append(np.linalg.norm(np.linalg.solve(self._frame, wanted - point)) / self._strategy.sigma)
        self._penalties = np.array(penalties)
        return rays if self._promising is None else [Ray.at(self._promising, self.aim, piece=self.piece), *rays]

    def tell(self, own: History) -> None:
        screens = own[len(own) - len(self._asked) :]
        if own.rejected.any():
            self._hurdle = min(self._hurdle, float(np.nanmin(own.margin[own.rejected])))
        margins = np.nan_to_num(screens.margin, nan=1e3)
        spread = np.subtract(*np.percentile(margins, [75, 25])) + 1e-6
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._strategy.tell(self._asked, (margins + 0.3 * spread * self._penalties).tolist())
        best = int(margins.argmin())
        self._promising = screens.points[best] if margins[best] < self._hurdle else None
        if margins[best] < self.best_margin:
            self.best_point, self.best_margin = screens.points[best], float(margins[best])


def descend(
    descents: Sequence[Descent],
    history: History,
    round: int,
    budget: int,
    is_over: Callable[[Descent], bool],
) -> Generator[Stage, History, History]:
    """Run descents side by side until each finds an accepted point, `is_over`, or has used `budget` evaluations."""
    active, used = list(descents), {descent.aim: 0 for descent in descents}
    while active := [descent for descent in active if used[descent.aim] < budget]:
        rays = [ray for descent in active for ray in descent.ask()]
        history = yield Stage(round, functools.partial(list, rays))
        latest = history.last_stage()
        for descent in list(active):
            own = latest[latest.aim == descent.aim]
            used[descent.aim] += len(own)
            descent.tell(own)
            if own.accepted.any() or is_over(descent):
                active.remove(descent)
    return history


def find_first_point(
    space: Space, starts: Sequence[Floats], budget: int, seed: int
) -> Generator[Stage, History, History]:
    """Round 0: test the starts, and descend from the closest if all are rejected."""
    history = yield Stage(0, lambda: [Ray.at(start, "start", piece=piece) for piece, start in enumerate(starts)])
    if history.accepted.any() or not budget:
        return history
    closest = int(np.nan_to_num(history.margin, nan=np.inf).argmin())
    start, ratio = history.points[closest], np.exp(history.margin[closest])
    steps = np.diag(space.first_steps())
    probes = [space.towards(start, start + step) for step in np.vstack([steps, -steps])]
    history = yield Stage(0, lambda: [Ray.at(probe, "first point", screens=True) for probe in probes])
    # Steps are sized so that each parameter alone moves the statistic by its share of what has to be gained.
    share = max(ratio - 1, 0.05) / space.dimension
    changes = np.fmax(*np.abs(np.exp(history.last_stage().margin) - ratio).reshape(2, -1))  # one side may have failed
    steps *= np.clip(np.sqrt(share / (np.nan_to_num(changes, nan=100 * share) + 1e-12)), 1e-3, 2.0)

    def never_over(descent: Descent) -> bool:
        if descent.stalled:
            descent.widen()
        return False

    descent = Descent(space, start, steps, "first point", 0, (seed, 0))
    return (yield from descend([descent], history, 0, budget, never_over))
