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
from raysearch.search.descent import Descent, descend, find_first_point
from raysearch.search.endpoints import MOVING, Target, horizon, status
from raysearch.search.history import History
from raysearch.search.rays import Ray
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
            return [ray for piece in pieces for ray in self._aimer(history, piece, (round, 9)).random(self._stage_rays)]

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
        """Probe far afield, and descend from the rejected starts and from probes that are low for their distance."""
        space, known = self.space, history.points[history.accepted]
        centre, widths = (
            np.median(known, axis=0),
            np.minimum(np.ptp(known, axis=0), 1e3 * space.scale) + 1e-9 * space.scale,
        )
        piece = int(history.piece[history.accepted].min())

        def probes(history: History) -> list[Ray]:
            rng = np.random.default_rng((self._seed, round, 8))
            origin = known[np.argmin(np.abs((known - centre) / widths).max(axis=1))]
            directions = rng.standard_normal((self._stage_rays, space.dimension))
            directions *= (
                np.exp(rng.uniform(0, np.log(20), (len(directions), 1))) / np.linalg.norm(directions, axis=1)[:, None]
            )
            ends = np.clip(
                origin + directions @ self._aimer(history, piece, (round, 8)).surface().frame.T * 2,
                space.lower,
                space.upper,
            )
            return [Ray(origin, end - origin, 1, "probe", screens=True, piece=-1) for end in ends]

        def distance(points: Floats) -> Floats:
            """From the known region's box, in its widths."""
            beyond = np.maximum(np.maximum(known.min(axis=0) - points, points - known.max(axis=0)), 0)
            return np.linalg.norm(beyond / widths, axis=-1)

        history = yield Stage(round, functools.partial(probes, history))
        seeds = history[(history.aim == "probe") & np.isfinite(history.margin)]
        seeds = seeds[distance(seeds.points) > 0.25]
        origins = [
            point for point in history.points[(history.aim == "start") & history.rejected] if distance(point) > 0.25
        ]
        origins = origins[: len(self._starts) - 1] + _promising(seeds, centre, widths, self._settings.restarts)
        scaled = np.clip((known - centre) / widths, -1, 1)
        frame = widths[:, None] * np.linalg.cholesky(scaled.T @ scaled / len(known) + 1e-4 * np.eye(space.dimension))
        first = max(len(self._starts), int(history.piece.max()) + 1)
        descents = [
            Descent(
                space,
                origin,
                frame * (0.5 + 0.5 * distance(origin)),
                f"restart {k + 1}",
                first + k,
                (self._seed, round, k),
            )
            for k, origin in enumerate(origins)
        ]

        def is_over(descent: Descent, _history: History) -> bool:
            return descent.stalled or bool(distance(descent.best_point) == 0)

        return (yield from descend(descents, history, round, 30 * space.dimension + 150, is_over))


def _further(ray: Ray, latest: History) -> Ray | None:
    """The ray again from where it stopped, if it used all its steps without crossing the boundary."""
    along = (latest.piece == ray.piece) & ((latest.points - ray.origin) @ ray.direction > 0)
    inside = latest.margin[along] < ray.level
    if len(inside) < ray.length or (inside.any() and not inside.all()):
        return None
    return replace(ray, direction=ray.direction * 2.0 ** (ray.length if inside.all() else -ray.length))


def _promising(probes: History, centre: Floats, widths: Floats, count: int) -> list[Floats]:
    """The probes whose margins are lowest beside those of others about as far out."""
    order = np.argsort(np.linalg.norm((probes.points - centre) / widths, axis=1), kind="stable")
    margins = probes.margin[order]
    usual = np.array([np.median(margins[max(place - 4, 0) : place + 5]) for place in range(len(order))])
    return list(probes.points[order[np.argsort(margins - usual, kind="stable")[:count]]])
