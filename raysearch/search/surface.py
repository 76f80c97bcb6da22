"""A model of the margin near the boundary: one quadratic, corrected around each endpoint by a Gaussian process.

Heights are scaled so that the boundary is at 0 and the deepest point near -1. The model only steers.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.spatial.distance import cdist

from raysearch.search.frame import Frame
from raysearch.support.arrays import Flags, Floats

# Heights are in depths of the region, and lengths in its radii.
_LARGEST_MARGIN = 20.0  # keeps the exponential finite
_LEAST_DEPTH, _LEAST_DEPTH_SHARE = 1e-3, 0.1  # the share is of a typical margin, for when all points are near the edge
_NEAR = 0.5  # a point whose height is below this lies near the boundary, or inside

# The frame
_NO_SPREAD, _FALLBACK_SPREAD = 1e-9, 1e-3  # for an axis along which the points do not differ
_LEAST_SHRINKAGE, _SHRINKAGE_POWER = 1e-10, 6  # of the covariance. It fades fast once points outnumber parameters
_LEAST_EXTENT = 0.05
_RADIUS_RANGE = (0.5, 3.0)  # how far the quadratic's radii may differ from the extent of the points
_FLAT = 1e-12  # a curvature that counts as none

# The quadratic
_MOST_POINTS = 3000
_RIDGE = 0.01
_LOOSE, _LINEAR = 30.0, 3.0  # scales of features, which weaken the ridge: on the constant and the sphere, and on slopes
_HALF_WEIGHT_AT = 3.0  # the distance from the centre at which a point counts half
_LEAST_WEIGHT = 1e-4

# The Gaussian process
_NEIGHBOURS = 200
_LENGTHS_AND_NUGGETS = ((2.0, (0.1, 3e-3, 1e-4)), (0.5, (1e-3,)))  # the processes that a patch chooses from
_TALLEST = 3.0  # above this height, a point only says that it is far outside
_NOISE_GROWTH, _NOISIEST_HEIGHT = 9, 10.0  # a point's noise grows with its squared height, up to this one
_EQUAL_NEIGHBOURS = 10  # about so many of the nearest count alike in choosing a process


class Quadratic(NamedTuple):
    """A quadratic function of the surface's coordinates."""

    constant: float
    linear: Floats
    square: Floats

    def heights(self, z: Floats) -> Floats:
        """Its value at each row of `z`."""
        return self.constant + z @ self.linear + ((z @ self.square) * z).sum(axis=-1)


def _fit_quadratic(z: Floats, heights: Floats, weights: Floats) -> Quadratic:
    """Weighted least squares, shrunk towards a sphere while points are few."""
    size, dimension = z.shape
    first, second = np.triu_indices(dimension)
    sphere = (z**2).sum(axis=1, keepdims=True)
    features = np.hstack([np.full((size, 1), _LOOSE), _LOOSE * sphere, _LINEAR * z, z[:, first] * z[:, second]])
    features, targets = features * weights[:, None], heights * weights
    if features.shape[1] <= size:
        fitted = np.linalg.solve(features.T @ features + _RIDGE * np.eye(features.shape[1]), features.T @ targets)
    else:
        fitted = features.T @ np.linalg.solve(features @ features.T + _RIDGE * np.eye(size), targets)
    square = np.zeros((dimension, dimension))
    square[first, second] = fitted[2 + dimension :] / 2
    square = square + square.T + _LOOSE * fitted[1] * np.eye(dimension)
    return Quadratic(_LOOSE * fitted[0], _LINEAR * fitted[2 : 2 + dimension], square)


class Surface:
    """In its coordinates z, where `point = centre + frame @ z`, the region is roughly the unit ball."""

    def __init__(self, points: Floats, margins: Floats, inside: Flags, prior: Frame) -> None:
        """`margins` are measured from the level at which the full test flips; `inside` marks at least one point."""
        excess = np.expm1(np.minimum(margins, _LARGEST_MARGIN))
        self.depth = max(-excess.min(), _LEAST_DEPTH_SHARE * float(np.median(np.abs(excess))), _LEAST_DEPTH)
        heights = excess / self.depth
        near = inside | (heights < _NEAR)
        self.centre = points[inside].mean(axis=0)
        steps = prior.steps(points[near] - self.centre)
        scale = np.where(steps.std(axis=0) > _NO_SPREAD, steps.std(axis=0), _FALLBACK_SPREAD)
        scaled = steps / scale
        shrinkage = _LEAST_SHRINKAGE + min(1.0, (len(scale) / near.sum()) ** _SHRINKAGE_POWER)
        covariance = scaled.T @ scaled / near.sum() + shrinkage * np.eye(len(scale))
        self.frame = Frame(prior.axes * scale @ np.linalg.cholesky(covariance) * np.sqrt(len(scale)))
        self._points, self._heights = points, heights
        self._refit()
        curvatures, axes = np.linalg.eigh(self._quadratic.square)
        extent = np.maximum(np.abs(self.z[near] @ axes).max(axis=0), _LEAST_EXTENT)
        radii = np.clip(1 / np.sqrt(np.maximum(curvatures, _FLAT)), *np.outer(_RADIUS_RANGE, extent))
        self.frame = Frame(self.frame.axes @ axes * radii)
        self._refit()

    def coordinates(self, points: Floats) -> Floats:
        """From points to z."""
        return self.frame.steps(points - self.centre)

    def point(self, z: Floats) -> Floats:
        """From z to a point."""
        return self.centre + self.frame.axes @ z

    def _refit(self) -> None:
        self.z = self.coordinates(self._points)
        # Only the boundary matters, and nothing says that the margin is quadratic far from it.
        weights = 1 / (1 + self._heights**2) / (1 + (self.z**2).sum(axis=1) / _HALF_WEIGHT_AT**2)
        used = np.flatnonzero(weights > _LEAST_WEIGHT)[-_MOST_POINTS:]
        self._quadratic = _fit_quadratic(self.z[used], self._heights[used], weights[used])

    @functools.cached_property
    def misfit(self) -> float:
        """The quadratic's root mean square error near the boundary, in depths of the region."""
        trend = self._quadratic.heights(self.z)
        near = np.minimum(np.abs(trend), np.abs(self._heights)) < _NEAR
        return float(np.sqrt(np.mean(np.minimum((trend - self._heights)[near] ** 2, 1.0)))) if near.any() else 1.0

    def around(self, anchor: Floats) -> "Patch":
        """The surface, corrected by the evaluations nearest to `anchor`."""
        nearest = np.argsort(((self.z - anchor) ** 2).sum(axis=1), kind="stable")[:_NEIGHBOURS]
        return Patch(self._quadratic, self.z[nearest], self._heights[nearest])


class Patch:
    """The quadratic plus a Matérn process on its residuals. Length scale and noise are chosen by leaving one out."""

    def __init__(self, quadratic: Quadratic, z: Floats, heights: Floats) -> None:
        self._quadratic, self._z = quadratic, z
        trend = quadratic.heights(z)
        # Far outside, it is enough to know that a point is far outside.
        residuals = np.clip(heights, -np.inf, np.maximum(trend, _TALLEST)) - trend
        residuals[(heights > _TALLEST) & (trend > _TALLEST)] = 0.0
        noise = 1 + np.minimum(np.abs(heights), _NOISIEST_HEIGHT) ** 2 * _NOISE_GROWTH
        attention = 1 / noise / (_EQUAL_NEIGHBOURS + np.arange(len(z)))
        distances = cdist(z, z)
        self._rate, self._weights = 1.0, np.zeros(len(z))
        least = attention @ residuals**2
        for length, nuggets in _LENGTHS_AND_NUGGETS:
            rate = np.sqrt(3) / length
            kernel = (1 + rate * distances) * np.exp(-rate * distances)
            for nugget in nuggets:
                np.fill_diagonal(kernel, 1 + nugget * noise)
                factor = cho_factor(kernel.T, lower=True, check_finite=False)
                weights = cho_solve(factor, residuals, check_finite=False)
                left_out = weights / np.diag(lapack.dpotri(factor[0], lower=True, overwrite_c=True)[0])
                if (error := attention @ left_out**2) < least:
                    least, self._rate, self._weights = error, rate, weights

    def height(self, z: Floats) -> float:
        """The modelled height at z."""
        scaled = self._rate * np.linalg.norm(z - self._z, axis=1)
        return float(self._quadratic.heights(z) + ((1 + scaled) * np.exp(-scaled)) @ self._weights)

    def slope(self, z: Floats) -> Floats:
        """The gradient of `height`."""
        offsets = z - self._z
        pull = self._weights * np.exp(-self._rate * np.linalg.norm(offsets, axis=1))
        return self._quadratic.linear + 2 * self._quadratic.square @ z - self._rate**2 * pull @ offsets
