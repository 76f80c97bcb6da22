"""Descents to the region: from the starts to a first point, and from far afield to other pieces."""

import itertools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from raysearch.search import options
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.local import LocalModel, Screens, probe_points, root_sum_of_squares
from raysearch.search.margin import pairs_of_axes
from raysearch.search.rays import Ray, screens_at
from raysearch.search.schedule import Stage
from raysearch.search.space import Space
from raysearch.search.subsearches import Subsearch, Subsearches
from raysearch.support.arrays import Floats


@dataclass(frozen=True)
class Outset:
    """What a search is given. To the search, a constraint is only a name that it can ask to have screened."""

    space: Space
    starts: Sequence[Floats]
    constraints: Sequence[str]  # those of the test. The first is always screened, and another once it has rejected
    guide: str | None = None  # one that is no part of the test, but shows the way to the region, and its shape
    guesses: Sequence[Floats] = ()  # further starts, which are tried if the others lead nowhere
    guesses_first: bool = False  # the starts are only the model's defaults, so its guess from the data is the better
    frame: Frame | None = None  # the shape of the region, if that is known
    own_tests: Sequence[str] = ()  # targets that have one. Their misses, in pairs, end those of the first constraint
    has_sure_miss: bool = False  # the first constraint's first single miss rejects at 1, whatever the draws
    test_size: int = 0  # the observations that a full test simulates


class Descent:
    """A trust-region minimisation of the gauge. `point` is the best so far, and `frame` the region's shape there."""

    def __init__(
        self, outset: Outset, start: Floats, frame: Frame | None, aim: str, piece: int, is_afield: bool = False
    ) -> None:
        """One that `is_afield` starts at random, and seldom finds a piece. It probes less, and may give up."""
        self.point = start
        self.frame = frame or outset.frame or Frame(np.diag(outset.space.first_steps()))
        self.gauge = math.inf
        self.constraints = list(outset.constraints[:1])
        self._is_rough = False
        self._has_frame = False
        self._gauges = list[float]()  # at its start, and after each step
        self._is_afield = is_afield
        self._outset = outset
        self._aim = aim
        self._piece = piece
        self._screens = History.empty(len(start))

    def find_accepted(self, guided: bool, is_known: Callable[[Floats], bool] = lambda _: False) -> Subsearch:
        """Descend, and test the best point unless it `is_known`. If a further constraint rejects it, add that one."""

        def gives_up() -> bool:
            return is_known(self.point) or self._is_hopeless()

        if guided and self._outset.guide:
            yield from self.descend([self._outset.guide], self._is_deep_enough)
            if (yield self._test()).accepted.any():
                return
        while True:
            yield from self.descend(self.constraints, lambda: self._is_deep_enough() or gives_up())
            if gives_up():
                return
            test = yield self._test()
            if not (further := sorted(set(test.decided_by[test.rejected]) - set(self.constraints))):
                return
            self.constraints += further

    def _is_deep_enough(self) -> bool:
        before, now = self._gauges[-2:]
        return self._has_frame and before - now < options.INSIDE_GAIN * (1 - now)

    def _is_hopeless(self) -> bool:
        """Whether at the pace of its last two steps it would take too long to come in from afar."""
        if not self._is_afield or len(self._gauges) <= 3 or self.gauge <= options.NEARLY_INSIDE:
            return False
        earlier, _, now = np.log(self._gauges[-3:])
        return bool(now > options.HOPELESS * (earlier - now) / 2)

    def survey(self) -> Subsearch:
        """After a descent on a lone margin, learn the region's whole shape. Misses have shown it on the way."""
        if not self._is_rough or self.gauge == math.inf:
            return
        diagonals = False  # they are many, so they wait until the axes have their lengths
        for _ in range(options.SURVEY_STEPS):
            probes = yield from self._screened(self._probe_points(diagonals), self.constraints)
            stretch = self._fit(self.constraints, probes, options.GROWTH).stretch
            is_about_right = max(stretch.max(), 1 / stretch.min()) <= options.ABOUT_RIGHT
            if is_about_right and diagonals:
                break
            diagonals = is_about_right
        self.frame = Frame(self.frame.axes / math.sqrt(options.OVERSIZE))

    def _test(self) -> list[Ray]:
        return [Ray.at(self.point, self._aim, False, self._piece, self.constraints[0])]

    def descend(
        self, names: Sequence[str], is_done: Callable[[], bool] = lambda: False, moves: bool = True
    ) -> Subsearch:
        """Lower these constraints' squared misses, and then their gauge. Unless it `moves`, only learn the frame."""
        growth = options.FIRST_GROWTH
        radius = math.inf
        stalls = 0
        is_near = False
        grew = False
        self._gauges = []
        for count in range(options.DESCENT_STEPS):
            points = self._probe_points(diagonals=False)
            if self._is_afield and not self._is_rough:  # each side in turn
                points = points[len(self.point) :] if count % 2 else points[: len(self.point)]
            is_screened = math.isfinite(self._merits(self.point[None], names, True)[0])
            probes = yield from self._screened(points if is_screened else [self.point, *points], names)
            self.gauge = float(self._merits(self.point[None], names, True)[0])
            if self.gauge == math.inf:
                return
            self._gauges = self._gauges or [self.gauge]
            model = self._fit(names, probes, growth)
            shrank = model.stretch.min() < 1 / options.ABOUT_RIGHT
            if shrank and grew:  # it jumped from a plateau over a cliff, and would do so again
                growth = max(math.sqrt(growth), options.GROWTH)
            grew = model.stretch.max() > options.ABOUT_RIGHT
            self._has_frame = not (grew or shrank) or growth <= options.GROWTH
            if self.gauge < options.DEEP_INSIDE or not moves:
                if self._has_frame:
                    return
                continue
            is_near |= self.gauge < options.NEARLY_INSIDE
            gain, radius = yield from self._step(model, names, radius, is_near, probes)
            self._gauges.append(self.gauge)
            stalls = stalls + self._has_frame if gain < options.DESCENT_GAIN else 0
            if is_done() or (stalls >= options.DESCENT_PATIENCE and is_near):
                return
            if stalls >= options.DESCENT_PATIENCE:
                stalls = 0
                is_near = True

    def _probe_points(self, diagonals: bool) -> list[Floats]:
        """Both ways along each axis. A lone margin shows a long ridge between two axes only on their diagonal."""
        steps = np.eye(len(self.point))
        if diagonals:
            first, second = pairs_of_axes(len(self.point))
            steps = np.vstack([steps, (steps[first] + steps[second]) / math.sqrt(2)])
        return probe_points(self._outset.space, self.point, self.frame, options.PROBE * np.vstack([steps, -steps]))

    def _fit(self, names: Sequence[str], probes: History, growth: float) -> LocalModel:
        """The local model, whose frame becomes the descent's."""
        screens = {name: Screens.of(self._screens, name) for name in names}
        model = LocalModel.fit(self._outset.space, self.point, self.frame, screens, probes, growth, options.OVERSIZE)
        self.frame = model.frame
        self._is_rough = model.is_rough
        return model

    def _screened(self, points: Sequence[Floats], names: Sequence[str]) -> Generator[list[Ray], History, History]:
        found = yield screens_at(points, self._aim, self._piece, names)
        self._screens = self._screens.joined(found)
        return found

    def _merits(self, points: Floats, names: Sequence[str], is_near: bool) -> Floats:
        """The largest gauge at each point, or from afar its smooth stand-in. It is infinite where a screen failed."""
        return np.array(
            [
                max(own.gauge if is_near else root_sum_of_squares(own) for own in found.values()) if found else math.inf
                for found in self._screens.misses_at(points, names)
            ]
        )

    def _step(
        self, model: LocalModel, names: Sequence[str], radius: float, is_near: bool, probes: History
    ) -> Generator[list[Ray], History, tuple[float, float]]:
        """Try steps of several lengths. Returns the share by which the best lowers the merit, and the next radius."""
        model, share = (model, 1.0) if is_near else (model.least_squares(), options.TO_A_BOUND)
        whole = model.deepest(model.ball(options.FIRST_GROWTH * self.gauge, share))
        length = 0.0 if whole is None else float(np.linalg.norm(whole))
        radius = max(min(radius, length / 4), options.PROBE / 4)
        radii = [own for own in radius * np.array(options.DESCENT_RADII) if own < length]
        steps = [step for own in radii if (step := model.deepest(model.ball(own, share))) is not None]
        if whole is not None:  # far away the misses grow like a logarithm, so the whole step can be too short
            steps += [whole] if is_near else [whole, 4 * whole]
        tried = probes.joined((yield from self._screened([model.point(step) for step in steps], names)))
        points = np.vstack([self.point, tried.points])
        merits = self._merits(points, names, is_near)
        if not (best := int(merits.argmin())):
            return 0.0, radius * options.DESCENT_RADII[0]
        self.point, radius = points[best], 2 * float(self.frame.distances(points[best] - self.point))
        self.gauge = float(self._merits(self.point[None], names, True)[0])
        return 1 - merits[best] / merits[0], radius


def find_first_point(
    outset: Outset, subsearches: Subsearches, budget: int, seed: int
) -> Generator[Stage, History, dict[int, Descent]]:
    """Round 0: test the starts, and descend if all are rejected. Returns its descents, by piece."""
    descents: dict[int, Descent] = {}
    if not len(subsearches.history):
        rays = [
            Ray.at(start, "start", False, piece, outset.constraints[0]) for piece, start in enumerate(outset.starts)
        ]
        subsearches.history = yield Stage(0, rays)
    spent = len(subsearches.history) if subsearches.history.stage.max() == 0 else 0
    attempts = _attempts(outset, descents, np.random.default_rng((seed, 0)))
    while not subsearches.history.accepted.any():
        for subsearch in next(attempts):
            subsearches.add(subsearch)
        while subsearches:
            if len(subsearches.history) - spent >= budget and not subsearches.history.accepted.any():
                return descents
            yield from subsearches.stage(0)
    return descents


def _attempts(outset: Outset, descents: dict[int, Descent], rng: np.random.Generator) -> Iterator[list[Subsearch]]:
    """Groups of descents, each made once the group before it has failed."""
    numbers = itertools.count(len(outset.starts))

    def descent(piece: int, start: Floats, frame: Frame | None, guided: bool) -> Subsearch:
        descents[piece] = Descent(outset, start, frame, "first point", piece)
        return descents[piece].find_accepted(guided)

    groups = [list(enumerate(outset.starts)), [(next(numbers), guess) for guess in outset.guesses]]
    for group in reversed(groups) if outset.guesses_first else groups:
        yield [descent(piece, start, None, True) for piece, start in group]
    if outset.guide:
        yield [descent(next(numbers), start, None, False) for start in outset.starts]
    while True:
        best = min(descents.values(), key=lambda descent: descent.gauge)
        changes = best.frame.scatter(options.FRESH_STARTS, options.FRESH_START_RADII, rng)
        starts = [best.frame.nearest(outset.space, best.point, best.point + change) for change in changes]
        yield [descent(next(numbers), start, best.frame, False) for start in starts]


def find_other_pieces(
    outset: Outset, subsearches: Subsearches, origin: Floats, frame: Frame, count: int, rng: np.random.Generator
) -> Subsearch:
    """Multistart: `count` descents from far afield, and one from each further start that was rejected.

    Screens go out in opposite pairs. One with a far lower margin than its opposite is likely to be near another piece.
    """

    def is_apart(points: Floats) -> np.ndarray:
        accepted = subsearches.history.points[subsearches.history.accepted]
        beyond = np.maximum(np.maximum(accepted.min(axis=0) - points, points - accepted.max(axis=0)), 0)
        widths = np.clip(np.ptp(accepted, axis=0), frame.lengths / 2, options.FIRST_GROWTH * frame.lengths)
        return np.linalg.norm(beyond / widths, axis=-1) > options.APART

    history = subsearches.history
    size = np.clip(np.median(frame.distances(history.points[history.accepted] - origin)), 1.0, options.FIRST_GROWTH)
    changes = 2 * size * frame.scatter(options.FAR_PAIRS if count else 0, options.FAR_RADII, rng)
    points = [outset.space.towards(origin, origin + change) for change in (*changes, *-changes)]
    far = yield screens_at(points, "probe", -1, outset.constraints[:1])
    advantage = np.nan_to_num(np.roll(far.margin, len(far) // 2) - far.margin, nan=-np.inf)
    order = np.argsort(-advantage, kind="stable")
    starts = history.points[(history.aim == "start") & history.rejected & (history.piece > 0)]
    given = starts[is_apart(starts)]
    starts = [*given, *far.points[order][is_apart(far.points[order])][:count]]
    for number, start in enumerate(starts, start=1):
        piece = int(history.piece.max()) + number
        descent = Descent(outset, start, frame, f"restart {number}", piece, is_afield=number > len(given))
        subsearches.add(descent.find_accepted(False, lambda point: not is_apart(point)))
