"""Regions with known projections, and a search of them in this process."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog, minimize

from raysearch.job.settings import SearchSettings
from raysearch.montecarlo.screen import Misses
from raysearch.search.endpoints import targets_of
from raysearch.search.history import History
from raysearch.search.plans import resolve_search, start_schedule
from raysearch.search.quantity_targets import quantity_targets
from raysearch.search.schedule import Answer
from raysearch.search.space import Space
from raysearch.search.start import Outset

LEVEL_NOISE = 0.006  # about that of a critical value from 1,000 draws


def misses_gauge(joint, single):
    return max(np.linalg.norm(np.maximum(joint, 0)), single.max())


def joint_misses(residuals):
    return np.concatenate([residuals, -residuals]), np.full(1, -1.0)


@dataclass
class Region:
    """The set where `gauge` is below 1. It is 0 at the centre and grows like a squared distance."""

    gauge: Callable
    space: Space
    lower: np.ndarray
    upper: np.ndarray
    noise: float = 0.05
    misses: Callable | None = None  # the joint and single misses, whose own gauge is the root of `gauge`
    tilt: Callable = lambda point: 0.0  # a further error in the log of the rough critical value
    roughness: float = 0.0  # the most by which a test's critical value is too low, at random, as a share

    @classmethod
    def of_misses(cls, misses, space, lower, upper):
        return cls(lambda x: max(misses_gauge(*misses(x)), 0) ** 2, space, lower, upper, misses=misses)

    def _errors(self, point):
        """A bias that varies over the region, and a source of noise."""
        bias = np.sin(2 * np.sum((point - self.lower) / np.minimum(self.upper - self.lower, 1e9)) / np.sqrt(len(point)))
        return bias, np.random.default_rng(zlib.crc32(point.tobytes()))

    def answer(self, point, ray):
        """The test is exact. What steers is not: it has noise and a bias, each `noise` times the region's depth."""
        gauge, (bias, rng) = self.gauge(point), self._errors(point)
        critical = 1 - self.roughness * rng.random() if self.roughness else 1.0
        verdict = None if ray.screens else bool(gauge < critical**2)
        if ray.constraint == "misses":
            # As with real moments, each miss is rough, their gauge is the statistic itself, and the level is unsure.
            factor, size = (1 + self.noise / 2 * bias) * np.exp(self.tilt(point)), self.noise / 2
            rough = [own + size * rng.standard_normal(len(own)) for own in self.misses(point)]
            scale = factor * (np.sqrt(gauge) / misses_gauge(*rough) if gauge > 0.1 else 1.0)
            misses = Misses.of(*(scale * own for own in rough))
        else:
            factor = np.exp(0.2 * self.noise * (rng.standard_normal() + bias))
            misses = Misses.of((), [factor * (0.8 + 0.2 * gauge)])
        if ray.screens:
            return Answer(None, misses.margin, misses, margin_of=ray.constraint)
        limit = np.log(factor * critical) + LEVEL_NOISE * rng.standard_normal()
        return Answer(verdict, misses.margin, None, limit, ray.constraint, ray.constraint)

    def shortfalls(self, history):
        """How far each end falls short, lower and upper in turn, as a share of the true width."""
        points = history.points[history.accepted]
        gaps = np.column_stack([points.min(axis=0) - self.lower, self.upper - points.max(axis=0)])
        return (gaps / (self.upper - self.lower)[:, None]).ravel()

    def recovered(self, history):
        """The share of each true projection that the accepted points span."""
        return np.ptp(history.points[history.accepted], axis=0) / (self.upper - self.lower)


def make_space(start, lower=-np.inf, upper=np.inf, **more):
    start = np.asarray(start, dtype=float)
    lower, upper, scale = (np.broadcast_to(value, start.shape).astype(float) for value in (lower, upper, np.nan))
    return Space([f"p{k}" for k in range(len(start))], start, lower, upper, scale, **more)


def _shape(rng, dimension, decades=2.5):
    """A matrix that maps the unit ball to a correlated ellipsoid with half-widths spread over `decades`."""
    rotation = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0]
    root = rotation * np.geomspace(0.1, 1, dimension)
    widths = rng.permutation(np.geomspace(0.25, 0.25 * 10**decades, dimension))
    return root / np.linalg.norm(root, axis=1, keepdims=True) * widths[:, None]


def _off_centre(rng, shape):
    direction = rng.standard_normal(len(shape))
    return shape @ (0.8 * direction / np.linalg.norm(direction))


def ellipsoid(seed, dimension=20):
    rng = np.random.default_rng(seed)
    shape = _shape(rng, dimension)
    inverse, widths = np.linalg.inv(shape), np.linalg.norm(shape, axis=1)
    return Region.of_misses(lambda x: joint_misses(inverse @ x), make_space(_off_centre(rng, shape)), -widths, widths)


def curved(seed, dimension=10):
    """A ball in which every second coordinate is bent by the square of the one before it."""
    scale = np.linalg.norm(_shape(np.random.default_rng(seed), dimension), axis=1)
    bend = 3.0

    def misses(x):
        z = x / scale
        return joint_misses(np.concatenate([z[::2], z[1::2] - bend * z[::2] ** 2]))

    upper = np.tile([1.0, bend + 1 / (4 * bend)], dimension // 2)
    return Region.of_misses(misses, make_space(np.zeros(dimension)), -scale, upper * scale)


def polytope(seed, dimension=10, faces=60):
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((faces, dimension))
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True) @ np.linalg.inv(_shape(rng, dimension))
    lower, upper = (
        np.array(
            [
                sign * linprog(sign * axis, normals, np.ones(faces), bounds=(None, None)).fun
                for axis in np.eye(dimension)
            ]
        )
        for sign in (1, -1)
    )
    return Region.of_misses(lambda x: (np.zeros(0), normals @ x), make_space(np.zeros(dimension)), lower, upper)


def tilted(seed, dimension=6):
    """A polytope over which the critical value more than doubles, unknown to the screens."""
    region = polytope(seed, dimension)
    slope = np.random.default_rng(seed).standard_normal(dimension) / (region.upper - region.lower)
    return replace(region, tilt=lambda x: 0.5 * np.tanh(slope @ x))


def forked(seed, dimension=3):
    """A ball that is bent into two horns along its first axis. The way up from its centre leads to the shorter one."""
    across = np.append(0.0, np.random.default_rng(seed).choice([-1.0, 1.0], dimension - 1)) / np.sqrt(dimension - 1)
    first = np.eye(dimension)[0]
    bend = np.polynomial.Polynomial([0.0, -0.3, 2.0, 0.8])
    places = np.linspace(-1, 1, 20001)
    lower, upper = -np.ones(dimension), np.ones(dimension)
    lower[0] = (bend(places) - np.sqrt(1 - places**2)).min()
    upper[0] = (bend(places) + np.sqrt(1 - places**2)).max()
    space = make_space(np.zeros(dimension))
    return Region.of_misses(lambda x: joint_misses(x - bend(across @ x) * first), space, lower, upper)


def jagged(seed, dimension=4, depth=0.25):
    """An ellipsoid across which the squared statistic rises by only `depth`, with as rough a test as 199 draws give."""
    region = ellipsoid(seed, dimension)

    def misses(x):
        residuals = region.misses(x)[0][:dimension]
        return joint_misses(np.append(np.sqrt(depth) * residuals, np.sqrt(1 - depth)))

    return replace(Region.of_misses(misses, region.space, region.lower, region.upper), roughness=0.04, noise=0.01)


def wide(seed, dimension=3, steepness=1e3):
    """A slanted box that is so many times as wide as its misses' noise, like an identified set in a huge sample."""
    shape = _shape(np.random.default_rng(seed), dimension)
    reach = np.abs(shape).sum(axis=1)

    def misses(x):
        places = np.linalg.solve(shape, x)
        return np.empty(0), 1 + steepness * (np.append(places, -places) - 1)

    return Region.of_misses(misses, make_space(np.zeros(dimension)), -reach, reach)


def cut_by_bounds(seed, dimension=20):
    """An ellipsoid with a third of its parameters bounded near its centre."""
    shape = _shape(np.random.default_rng(seed), dimension)
    inverse, widths = np.linalg.inv(shape), np.linalg.norm(shape, axis=1)
    bounded = np.arange(dimension) % 3 == 0
    rows = shape / widths[:, None]
    limits = [
        {"type": "ineq", "fun": lambda z: 1 - z @ z},
        {"type": "ineq", "fun": lambda z: rows[bounded] @ z + 0.1},
    ]

    def least(row):
        return minimize(lambda z: row @ z, np.zeros(dimension), method="SLSQP", constraints=limits, tol=1e-12).fun

    lower, upper = (widths * [sign * least(sign * row) for row in rows] for sign in (1, -1))
    space = make_space(np.zeros(dimension), np.where(bounded, -0.1 * widths, -np.inf))
    return Region.of_misses(lambda x: joint_misses(inverse @ x), space, lower, upper)


def two_pieces(seed, dimension=5):
    """Two like ellipsoids, three diameters apart. The search starts in one."""
    rng = np.random.default_rng(seed)
    shape = _shape(rng, dimension)
    inverse, widths, other = np.linalg.inv(shape), np.linalg.norm(shape, axis=1), 7.5 * _off_centre(rng, shape)

    def misses(x):
        return joint_misses(min(inverse @ x, inverse @ (x - other), key=np.linalg.norm))

    space = make_space(_off_centre(rng, shape))
    return Region.of_misses(misses, space, np.minimum(other, 0) - widths, np.maximum(other, 0) + widths)


class Unstored:
    """A journal that keeps nothing."""

    first_stage, kept_ends = 0, {}

    def __init__(self, dimension):
        self.dimension = dimension

    def history(self):
        return History.empty(self.dimension)

    def stored_rays(self, stage):
        return None

    def add_rays(self, stage, rays):
        pass


def search(
    space,
    answer,
    combinations=None,
    starts=None,
    moments=False,
    quantities=None,
    constraints=None,
    given=None,
    **settings,
):
    """Run a search to its end. `answer(point, ray)` stands for the test, which has `moments` or only margins.

    `given` has further fields of its outset.
    """
    settings = resolve_search(SearchSettings(**settings), 0)
    outset = Outset(space, starts or [space.start], constraints or ["misses" if moments else "margin"], **given or {})
    targets = targets_of(space, combinations or {})
    for name, function in (quantities or {}).items():
        targets += quantity_targets(space, name, lambda rows, f=function: np.outer(f(*rows.points.T), [1, 1]))
    schedule = start_schedule(outset, targets, settings, Unstored(space.dimension))
    while schedule.ending is None:
        while (request := schedule.take()) is not None:
            schedule.answer(request, answer(request.point, request.walk.ray))
        schedule.advance()
    return schedule
