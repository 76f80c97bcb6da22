"""Rays aimed at a piece's ends, where screens give only margins. Lengths and heights are those of a `Surface`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from raysearch.search import tuning
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray
from raysearch.search.surface import Patch, Surface
from raysearch.support.arrays import Flags, Floats

# The level at which the test flips
_JUST_PAST = 1e-9  # a candidate level lies this far on the agreeing side of a test's margin
_PULL_OF_THE_PRIOR = 1e-6  # it only breaks ties
_TESTS_REMEMBERED = 1000
_LOCAL_RADIUS = 0.3  # tests within about this distance of an end set its own level
_LEAST_WALL = 0.01  # a failure counts as at least this far outside

# The scales at which a region is modelled, in radii of the piece's first frame
_OWN_SCALE = 3.0  # ends within ten times this share one surface, and further ones get one for each power of ten
_SURFACE_REACH = 100.0  # a surface uses the points within so many times its scale

# Screens
_RADII, _TILTS = (0.1, 1.5), (0.05, 0.6)  # ranges of a step's length, and of the noise in its direction
_AIM_INSIDE = 0.02  # the height by which a step aims below the boundary, and a closing test above it
_NO_BOUNDARY_IN_SIGHT = 0.1  # a step that ends this far below the boundary goes on doubling
_SCATTER = 0.3  # every second screen is moved off its aim by this share of its tilt
_SCREEN_PRECISION = 0.5
_LEAST_RANDOM_SQUARE = 0.1  # of the length of a random ray's first step

# Full tests
_CLOSING_RADIUS = 0.2  # of the step beyond an end that has stopped gaining
_NO_PROMISE, _FAR_TO_GO = 1e-9, 0.1  # expected gains, as shares of the width
_STOP_SHORT = 0.8  # the share of the way that a test goes while there is far to go
_COARSE_TESTS, _FINE_TESTS = 3, 4  # in a ray: while there is far to go, and after that
_COARSE, _FINE = {"stride": 0.15, "precision": 1.0}, {"stride": 0.04, "precision": 0.03}

# Optimising on the surface
_BOUNDS_WITHIN = 2.0  # further ones cannot bind in one step
_CLEARANCE = 1e-4  # how far inside a model's condition a step stays
_OPTIONS = {"maxiter": 30, "ftol": 1e-4}


def flip_level(margins: Floats, accepted: Flags, weights: Floats, prior: float) -> float:
    """The screened margin at which the full test flips: the level nearest `prior` that the tests least contradict."""
    levels = np.concatenate(([prior], margins + np.where(accepted, _JUST_PAST, -_JUST_PAST)))
    wrong = (margins < levels[:, None]) != accepted
    return float(levels[np.argmin(wrong @ weights + _PULL_OF_THE_PRIOR * np.abs(levels - prior))])


class MarginAimer:
    """Proposes rays from a model of the margins that one piece has so far."""

    def __init__(self, piece: Piece, own: History, length: int, rng: np.random.Generator) -> None:
        """`own` holds the piece's evaluations, of which at least one is accepted."""
        self._piece, self._space, self._length, self._rng = piece, piece.within_horizon(), length, rng
        own = own[own.failed | np.isfinite(own.margin)]
        self._tests = np.flatnonzero(own.accepted | own.rejected)[-_TESTS_REMEMBERED:]
        tests = own[self._tests]
        self.level = flip_level(tests.margin, tests.accepted, np.ones(len(tests)), 0.0)
        # A failure ends no interval, but rays should stop short of it as they would of a rejection.
        wall = self.level + max(self.level - float(np.nanmin(own.margin)), _LEAST_WALL)
        self._own = own = replace(own, margin=np.nan_to_num(own.margin, nan=wall))
        self._surfaces: dict[int, Surface] = {}
        # Along an unbounded direction points lie at every scale, so each endpoint is modelled at its own.
        self._remoteness = np.abs(piece.frame.steps(own.points - piece.origin)).max(axis=1)

    def surface(self, near: int | None = None) -> Surface:
        """The surface at the scale of the evaluation `near`, by default the piece's own."""
        decade = 0 if near is None else int(np.log10(max(self._remoteness[near] / _OWN_SCALE, 1.0)))
        if decade not in self._surfaces:
            own = self._own[self._remoteness <= _SURFACE_REACH * 10.0**decade]
            inside = own.accepted | (~own.rejected & (own.margin < self.level))
            self._surfaces[decade] = Surface(own.points, own.margin - self.level, inside, self._piece.frame)
        return self._surfaces[decade]

    def _incumbent(self, target: Target) -> tuple[int, float]:
        """The furthest evaluation that seems inside, and the level that the tests around it suggest."""
        own, tests = self._own, self._own[self._tests]
        values = target.values(own)
        proven = int(np.argmax(np.where(own.accepted, values, -np.inf)))
        surface = self.surface(proven)
        distances = np.linalg.norm(surface.coordinates(tests.points) - surface.coordinates(own.points[proven]), axis=1)
        level = flip_level(tests.margin, tests.accepted, 1 / (1 + (distances / _LOCAL_RADIUS) ** 2) ** 3, self.level)
        refuted = np.isin(own.margin, own.margin[own.rejected])  # a point is screened and then tested at one margin
        return int(np.argmax(np.where(own.accepted | (~refuted & (own.margin < level)), values, -np.inf))), level

    def _near(self, target: Target, row: int) -> Target:
        own = self._own
        return target.near(own.points[row], self.surface(row).frame, own.points, target.values(own))

    def misfit(self, target: Target) -> float:
        """How far the margins near the boundary are from one quadratic, at the scale of this end."""
        return self.surface(self._incumbent(target)[0]).misfit

    def screens(self, target: Target, count: int) -> list[Ray]:
        """Rays to where the model puts the endpoint, and to the boundary around it."""
        incumbent, level = self._incumbent(target)
        surface, rng = self.surface(incumbent), self._rng
        anchor = surface.coordinates(self._own.points[incumbent])
        patch, height = surface.around(anchor), float(np.expm1(level - self.level) / surface.depth)
        gain = _unit(surface.frame.axes.T @ self._near(target, incumbent).weights)
        rays = []
        for number in range(count):
            radius = float(np.exp(rng.uniform(*np.log(_RADII))))
            shake = float(np.exp(rng.uniform(*np.log(_TILTS)))) if number else 0.0
            tilted = gain + shake * _unit(rng.standard_normal(len(gain)))
            best = self._furthest(surface, patch, anchor, tilted, radius, height - _AIM_INSIDE)
            unchecked = patch.height(best) < height - _NO_BOUNDARY_IN_SIGHT and not number
            if number % 2:
                best = best + _SCATTER * min(shake, radius) * _unit(rng.standard_normal(len(gain)))
            origin = self._own.points[incumbent]
            length = self._length if unchecked else 1
            rays.append(
                self._ray(
                    origin,
                    surface.point(best),
                    length,
                    target.aim,
                    screens=True,
                    level=level,
                    precision=_SCREEN_PRECISION,
                )
            )
        return rays

    def check(self, target: Target, tolerance: float) -> Ray | None:
        """A ray of full tests towards the best point that the screens have found, if it promises a gain."""
        own, (incumbent, level) = self._own, self._incumbent(target)
        values, target = target.values(own), self._near(target, incumbent)
        proven = values[own.accepted].max()
        if proven == -np.inf:  # a quantity that is known at none of them
            return None
        width = np.ptp(values[(own.accepted | (own.margin < self.level)) & np.isfinite(values)])
        surface = self.surface(incumbent)
        anchor = surface.coordinates(own.points[incumbent])
        patch, wanted = surface.around(anchor), own.points[incumbent]
        if values[incumbent] - proven <= tolerance * width:
            height = float(np.expm1(level - self.level) / surface.depth) + _AIM_INSIDE
            gain = _unit(surface.frame.axes.T @ target.weights)
            guess = surface.point(self._furthest(surface, patch, anchor, gain, _CLOSING_RADIUS, height))
            wanted = guess if target.expected(guess) > values[incumbent] else wanted
        promise = target.expected(wanted) - proven
        if promise <= _NO_PROMISE * width:
            return None
        origin = self._space.towards(own.points[incumbent], surface.point(self._deeper(surface, patch, anchor)))
        if promise > _FAR_TO_GO * width:
            # Tests near the boundary are the dearest, so stop short of it, at the first that passes.
            short = origin + _STOP_SHORT * (wanted - origin)
            wanted = short if target.expected(short) - proven > promise / 2 else wanted
            return self._ray(origin, wanted, min(_COARSE_TESTS, self._length), target.aim, **_COARSE)
        return self._ray(origin, wanted, min(_FINE_TESTS, self._length), target.aim, **_FINE)

    def random(self, count: int) -> list[Ray]:
        """Rays in random directions from random inner points, about as long as the region is wide there."""
        surface, own, rays = self.surface(), self._own, []
        inner = np.flatnonzero((own.accepted | (own.margin < self.level)) & (self._remoteness <= _SURFACE_REACH))
        for row in self._rng.choice(inner, size=count):
            origin = own.points[row]
            z = surface.coordinates(origin) * self._rng.random()
            z += _unit(self._rng.standard_normal(len(z))) * np.sqrt(max(1 - float(z @ z), _LEAST_RANDOM_SQUARE))
            rays.append(self._ray(origin, surface.point(z), 1, "random", screens=True, level=self.level))
        return rays

    def _ray(self, origin: Floats, through: Floats, length: int, aim: str, **manner: Any) -> Ray:
        direction = np.clip(through, self._space.lower, self._space.upper) - origin
        return Ray(origin, direction, length, aim, piece=self._piece.number, **manner)

    def _furthest(
        self, surface: Surface, patch: Patch, anchor: Floats, gain: Floats, radius: float, height: float
    ) -> Floats:
        """The feasible point within `radius` of the anchor that goes furthest along `gain` below `height`."""
        limits = [
            _inequality(lambda z: height - patch.height(z), lambda z: -patch.slope(z)),
            _inequality(lambda z: radius**2 - (z - anchor) @ (z - anchor), lambda z: -2 * (z - anchor)),
        ]
        best = self._minimize(surface, lambda z: (-gain @ z, -gain), anchor, limits)
        return anchor + (best - anchor) * min(1.0, radius / (np.linalg.norm(best - anchor) + tuning.TINY))

    def _deeper(self, surface: Surface, patch: Patch, anchor: Floats) -> Floats:
        """A point well inside and near the anchor, for a ray that crosses the boundary squarely."""

        def objective(z: Floats) -> tuple[float, Floats]:
            return patch.height(z) + float((z - anchor) @ (z - anchor)), patch.slope(z) + 2 * (z - anchor)

        near = _inequality(lambda z: 1 - (z - anchor) @ (z - anchor), lambda z: -2 * (z - anchor))
        return self._minimize(surface, objective, anchor, [near])

    def _minimize(
        self, surface: Surface, objective: Callable[[Floats], Any], start: Floats, limits: list[dict[str, Any]]
    ) -> Floats:
        """Minimise over the feasible set, so that a search slides along bounds and the model's conditions."""
        space, lengths = self._space, np.linalg.norm(surface.frame.axes, axis=1)
        normals = np.vstack([surface.frame.axes, -surface.frame.axes]) / np.tile(lengths, 2)[:, None]
        room = np.concatenate([surface.centre - space.lower, space.upper - surface.centre]) / np.tile(lengths, 2)
        close = room + normals @ start < _BOUNDS_WITHIN
        if close.any():
            limits = [*limits, _inequality(lambda z: room[close] + normals[close] @ z, lambda _: normals[close])]
        if (at_start := space.slack(self._clipped(surface, start))).size:
            size = np.maximum(np.abs(at_start), np.abs(space.slack(surface.centre))) + tuning.TINY
            conditions = {"type": "ineq", "fun": lambda z: space.slack(self._clipped(surface, z)) / size - _CLEARANCE}
            limits = [*limits, conditions]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = minimize(objective, start, jac=True, method="SLSQP", constraints=limits, options=_OPTIONS).x
        return found if np.isfinite(found).all() else start

    def _clipped(self, surface: Surface, z: Floats) -> Floats:
        return np.clip(surface.point(z), self._space.lower, self._space.upper)


def _inequality(function: Callable[[Floats], Any], gradient: Callable[[Floats], Floats]) -> dict[str, Any]:
    return {"type": "ineq", "fun": function, "jac": gradient}


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)
