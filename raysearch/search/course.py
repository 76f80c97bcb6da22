"""What all work on one end shares: its constraints, its random numbers, and how it asks for screens and tests."""

import math
from collections.abc import Sequence

import numpy as np

from raysearch.search import options
from raysearch.search.endpoints import Target
from raysearch.search.frame import Frame
from raysearch.search.history import History
from raysearch.search.local import LocalModel, probe_points
from raysearch.search.pieces import Piece
from raysearch.search.rays import Ray, screens_at
from raysearch.solvers.cones import Ball
from raysearch.support.arrays import Floats

_SLAB = 0.05  # by which a point beyond an end may pass its aim, as a share of the way


class Course:
    """One end of one piece."""

    def __init__(self, piece: Piece, aim: str, constraint: str, precision: float, seed: Sequence[int]) -> None:
        self.piece = piece
        self.aim = aim
        self.precision = precision
        self.rng = np.random.default_rng(seed)
        self.constraints = [constraint]  # those that are screened
        self.safety = options.SAFETY

    @property
    def modelled(self) -> list[str]:
        """The constraints of which the screens give misses."""
        return self.constraints + self.piece.implied

    def screens(self, points: Sequence[Floats]) -> list[Ray]:
        """Of every constraint, at each point."""
        return screens_at(points, self.aim, self.piece.number, self.constraints)

    def probes(self, centre: Floats, frame: Frame, length: float, is_rough: bool) -> list[Ray]:
        """Screens in random directions at right angles, and in one opposite to them all.

        A lone margin needs every direction. With misses, the other ends' screens give most of the slopes.
        """
        dimension = len(centre)
        directions = np.linalg.qr(self.rng.standard_normal((dimension, dimension)))[0]
        if not is_rough:
            directions = directions[: max(options.PROBES, math.ceil(options.PROBED_SHARE * dimension))]
        directions = np.vstack([directions, -directions.sum(axis=0) / math.sqrt(len(directions))])
        return self.screens(probe_points(self.piece.within_horizon, centre, frame, length * directions))

    def test(self, model: LocalModel, point: Floats) -> Ray:
        """A full test. It gives the margin of the constraint that is likeliest to bind there."""
        step = model.frame.steps(point - model.centre)
        binding = max(model.gauges, key=lambda name: model.gauges[name].at(step))
        binding = binding if binding in self.constraints else self.constraints[0]
        return Ray.at(point, self.aim, False, self.piece.number, binding)

    def is_screened(self, point: Floats) -> bool:
        """Whether the point has a screen of every constraint."""
        return bool(self.piece.history.misses_at(point[None], self.constraints)[0])

    def excess(self, points: Floats) -> Floats:
        """The most by which a margin exceeds its level at each point. It is infinite where a screen is missing."""
        return np.max([self.piece.excess(name, points) for name in self.modelled], axis=0)

    def model(
        self, centre: Floats, frame: Frame, probes: History | None = None, growth: float = 1.0
    ) -> LocalModel | None:
        """The local model, or None if a screen at `centre` is missing. Only probes change the frame."""
        if not self.is_screened(centre):
            return None
        piece = self.piece
        screens = {name: piece.screens(name) for name in self.modelled}
        probes = piece.history[:0] if probes is None else probes
        return LocalModel.fit(piece.within_horizon, centre, frame, screens, probes, growth)

    def linear_at(self, target: Target, model: LocalModel) -> Target:
        """The target with the weights that hold at the model's centre."""
        history = self.piece.history
        return target.near(model.centre, model.frame, history.points, target.values(history))

    def deepest_at(self, model: LocalModel, target: Target, value: float, radius: float | None = None) -> Floats | None:
        """Of the points near the model's centre that reach `value`, or else the bound, that with the least gauge."""
        gain = target.weights @ model.frame.axes
        value = min(value, target.limit(self.piece.space))
        distance = float((value - target.expected(model.centre)) / np.linalg.norm(gain))
        radius, normals, room = model.ball(radius or max(options.LEAST_RADIUS, options.RADII[-1] * distance))
        outwards = gain / np.linalg.norm(gain)
        slab = [-distance, distance + _SLAB * abs(distance)]
        ball = Ball(radius, np.vstack([normals, -outwards, outwards]), np.append(room, slab))
        return None if (step := model.deepest(ball)) is None else model.point(step)
