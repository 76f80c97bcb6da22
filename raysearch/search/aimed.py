"""The aimed search: learn the region's scale, aim screens at each endpoint, and confirm the best with the full test.

A piece is a part of the region with a first point of its own. Each is modelled and searched separately.
"""

import functools
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from raysearch.arrays import Floats
from raysearch.job.settings import SearchSettings
from raysearch.search.aiming import Aimer
from raysearch.search.course import Plan, Stage
from raysearch.search.descent import find_first_point
from raysearch.search.endpoints import MOVING, Target, horizon, status
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.restarts import restart
from raysearch.search.space import Space

BUDGET = 20_000
_SCREEN_STAGES = 2
_RANDOM_SHARE = 0.15
_RESTART_ROUND = 8  # at the latest; sooner if the endpoints settle

Work = dict[int, list[Target]]  # the endpoints still moving, by piece


def within_horizon(space: Space) -> Space:
    reach = horizon(space)
    lower, upper = np.maximum(space.lower, space.start - reach), np.minimum(space.upper, space.start + reach)
    return replace(space, lower=lower, upper=upper, scale=space.first_steps())


class AimedSearch:
    def __init__(
        self, space: Space, starts: Sequence[Floats], targets: Sequence[Target], settings: SearchSettings
    ) -> None:
        self._given_space, self.space = space, within_horizon(space)
        self._starts, self._targets, self._settings = starts, targets, settings
        self._seed = settings.seed or 0
        rays = settings.rays or _SCREEN_STAGES * max(5 * len(targets), 32)
        self._stage_rays = -(-rays // _SCREEN_STAGES)

    def plan(self) -> Plan:
        settings = self._settings
        history = yield from find_first_point(self.space, self._starts, settings.first_point_tests, self._seed)
        if not history.accepted.any():
            return "nothing accepted"
        round, scaled, restarted = 0, set[int](), not settings.restarts
        while (work := self._work(history)) or not restarted:
            round += 1
            if settings.rounds is not None and round > settings.rounds:
                return "rounds"
            if not restarted and (round == _RESTART_ROUND or not work):
                history, restarted = (yield from self._restart(history, round)), True
                work = self._work(history)
            if fresh := sorted(work.keys() - scaled):
                history = yield from self._learn_scales(history, round, fresh)
                scaled.update(fresh)
            for stage in range(_SCREEN_STAGES - bool(fresh)):
                history = yield Stage(round, functools.partial(self._screens, history, work, (round, stage)))
            history = yield Stage(round, functools.partial(self._checks, history, work, (round, _SCREEN_STAGES)))
        return "settled"

    def _work(self, history: History) -> Work:
        work: Work = {}
        found: dict[str, list[Floats]] = {target.aim: [] for target in self._targets}
        for piece in np.unique(history.piece[history.accepted]).tolist():
            own = history[history.piece == piece]
            points = own.points[own.accepted]
            for target in self._targets:
                end = points[np.argmax(points @ target.weights)]
                # Two pieces that have reached the same endpoint are one, and need only one search there.
                shared = any((np.abs(end - other) <= 0.1 * np.ptp(points, axis=0)).all() for other in found[target.aim])
                found[target.aim].append(end)
                if not shared and status(self._given_space, target, own, self._settings.tolerance) == MOVING:
                    work.setdefault(piece, []).append(target)
        return work

    def _aimer(self, history: History, piece: int, key: Sequence[int]) -> Aimer:
        rng = np.random.default_rng((self._seed, piece, *key))
        return Aimer(self.space, history[history.piece == piece], self._settings.tests_per_ray, rng)

    def _learn_scales(self, history: History, round: int, pieces: Sequence[int]) -> Generator[Stage, History, History]:
        """Random rays would all be stopped by the narrowest parameter, so each parameter is first tried alone."""
        length = self._settings.tests_per_ray
        rays = []
        for piece in pieces:
            first = np.flatnonzero(history.accepted & (history.piece == piece))[0]
            level = max(float(history.margin[first]) + 0.02, 0.0)
            for direction in np.vstack([np.diag(self.space.scale), -np.diag(self.space.scale)]):
                rays.append(
                    Ray(history.points[first], direction, length, "scale", True, level, precision=0.5, piece=piece)
                )
        for _ in range(-(-30 // length)):
            history = yield Stage(round, functools.partial(list, rays))
            latest, rays = history.last_stage(), [replace(ray, number=k) for k, ray in enumerate(rays)]
            rays = [further for ray in rays if (further := _further(ray, latest)) is not None]
            if not rays:
                break

        def random_rays(history: History) -> list[Ray]:
            return [
                ray
                for piece in pieces
                for ray in self._aimer(history, piece, (round, _SCREEN_STAGES + 1)).random(self._stage_rays)
            ]

        return (yield Stage(round, functools.partial(random_rays, history)))

    def _screens(self, history: History, work: Work, key: Sequence[int]) -> list[Ray]:
        pairs = [(piece, target) for piece, targets in work.items() for target in targets]
        random = round(_RANDOM_SHARE * self._stage_rays)
        # When rays are fewer than endpoints, the endpoints take turns.
        aimed = min(self._stage_rays - random, max(16, self._stage_rays // 4) * len(pairs))
        turns = (np.arange(aimed) + (key[0] * _SCREEN_STAGES + key[1]) * aimed) % max(len(pairs), 1)
        counts = np.bincount(turns, minlength=len(pairs))
        aimers = {piece: self._aimer(history, piece, key) for piece in work}
        rays = [ray for aimer in aimers.values() for ray in aimer.random(-(-random // len(work)))]
        for (piece, target), count in zip(pairs, counts, strict=True):
            rays += aimers[piece].screens(target, count) if count else []
        return sorted(rays, key=lambda ray: -ray.length)

    def _checks(self, history: History, work: Work, key: Sequence[int]) -> list[Ray]:
        rays: list[Ray] = []
        for piece, targets in work.items():
            aimer = self._aimer(history, piece, key)
            rays += filter(None, (aimer.check(target, self._settings.tolerance) for target in targets))
        return rays

    def _restart(self, history: History, round: int) -> Generator[Stage, History, History]:
        frame = self._aimer(history, int(history.piece[history.accepted].min()), ()).surface().frame
        return restart(
            self.space, history, round, frame, self._stage_rays, self._settings.restarts, (self._seed, round)
        )


def _further(ray: Ray, latest: History) -> Ray | None:
    """The ray again from where it stopped, if it used all its steps without crossing the boundary."""
    along = (latest.piece == ray.piece) & ((latest.points - ray.origin) @ ray.direction > 0)
    inside = latest.margin[along] < ray.level
    if len(inside) < ray.length or (inside.any() and not inside.all()):
        return None
    return replace(ray, direction=ray.direction * 2.0 ** (ray.length if inside.all() else -ray.length))
