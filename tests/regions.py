"""Regions with known projections, and a search of them in this process."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, minimize

from raysearch.job.settings import SearchSettings
from raysearch.search.course import Answer
from raysearch.search.history import History
from raysearch.search.plans import resolve_search, start_course
from raysearch.search.space import Space


@dataclass
class Region:
    """The set where `gauge` is below 1. It is 0 at the centre and grows like a squared distance."""

    gauge: Callable
    space: Space
    lower: np.ndarray
    upper: np.ndarray
    noise: float = 0.05

    def answer(self, point, screens):
        """The test is exact. Its margin is not: it has noise, and a bias that varies over the region."""
        gauge = self.gauge(point)
        noise = np.random.default_rng(zlib.crc32(point.tobytes())).standard_normal()
        bias = np.sin(2 * np.sum((point - self.lower) / np.minimum(self.upper - self.lower, 1e9)) / np.sqrt(len(point)))
        margin = np.log(0.8 + 0.2 * gauge) + 0.2 * self.noise * (noise + bias)
        return Answer(None if screens else bool(gauge < 1), margin)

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
    return Region(lambda x: np.sum((inverse @ x) ** 2), make_space(_off_centre(rng, shape)), -widths, widths)


def curved(seed, dimension=10):
    """A ball in which every second coordinate is bent by the square of the one before it."""
    scale = np.linalg.norm(_shape(np.random.default_rng(seed), dimension), axis=1)
    bend = 3.0

    def gauge(x):
        z = x / scale
        return np.sum(z[::2] ** 2) + np.sum((z[1::2] - bend * z[::2] ** 2) ** 2)

    upper = np.tile([1.0, bend + 1 / (4 * bend)], dimension // 2)
    return Region(gauge, make_space(np.zeros(dimension)), -scale, upper * scale)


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
    return Region(lambda x: np.max(normals @ x) ** 2, make_space(np.zeros(dimension)), lower, upper)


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
    return Region(lambda x: np.sum((inverse @ x) ** 2), space, lower, upper)


def two_pieces(seed, dimension=5):
    """Two like ellipsoids, three diameters apart. The search starts in one."""
    rng = np.random.default_rng(seed)
    shape = _shape(rng, dimension)
    inverse, widths, other = np.linalg.inv(shape), np.linalg.norm(shape, axis=1), 7.5 * _off_centre(rng, shape)

    def gauge(x):
        return min(np.sum((inverse @ x) ** 2), np.sum((inverse @ (x - other)) ** 2))

    space = make_space(_off_centre(rng, shape))
    return Region(gauge, space, np.minimum(other, 0) - widths, np.maximum(other, 0) + widths)


class Unstored:
    """A journal that keeps nothing."""

    def __init__(self, dimension):
        self.dimension = dimension

    def history(self):
        return History.empty(self.dimension)

    def stored_rays(self, stage):
        return None

    def add_rays(self, stage, rays):
        pass


def search(space, answer, combinations=None, starts=None, **settings):
    """Run a search to its end. `answer(point, screens)` stands for the test."""
    settings = resolve_search(SearchSettings(**settings), 0)
    course = start_course(space, starts or [space.start], combinations or {}, settings, Unstored(space.dimension))
    while course.ending is None:
        while (request := course.take()) is not None:
            course.answer(request, answer(request.point, request.walk.ray.screens))
        course.advance()
    return course
