"""The model of a lone margin: one noisy number, whose curvature alone shows the region's shape."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from raysearch.search import options
from raysearch.support.arrays import Floats, Ints

_FREE = 1e-6  # the prior precision of the terms that are left to the data
_LEAST_FREEDOM = 1e-6  # of a point that alone decides some term


class Quadratic(NamedTuple):
    """Its value and derivatives at a step of 0."""

    value: float
    slopes: Floats
    hessian: Floats


def pairs_of_axes(dimension: int) -> tuple[Ints, Ints]:
    """The pairs of different axes whose products the model has. Of very many axes it has only the squares."""
    first, second = np.triu_indices(dimension if dimension <= options.MOST_FOR_PRODUCTS else 0, 1)
    return first, second


def screens_wanted(dimension: int) -> int:
    """How many of the nearest screens the model is fitted to."""
    least, each = options.MARGIN_NEIGHBOURS
    return least + each * (2 * dimension + len(pairs_of_axes(dimension)[0]))


def fit_quadratic(steps: Floats, heights: Floats) -> Quadratic:
    """A ridge regression of `heights`, which are in depths of the region, on `steps`, the most relevant first.

    It is h = a + b·z + c·|z|² + z'Qz, and only Q is shrunk: in a good frame the region is about a ball. A point's error
    has the variance 1 + (|z| / reach)⁶ + (h / TALL)⁴, since far away or high up a margin is not quadratic.

    The reach and the shrinkage are those that best predict the first points, each left out in turn. An ellipsoid thus
    gets one quadratic from all screens, and a bend or a corner gets one from the nearest.
    """
    count, dimension = steps.shape
    first, second = pairs_of_axes(dimension)
    squares = (steps**2).sum(axis=1)
    free = np.column_stack([np.ones(count), steps, squares])
    shrunk = np.column_stack([steps**2, np.sqrt(2) * steps[:, first] * steps[:, second]])
    terms = np.hstack([free, shrunk])
    of_height = 1 + (np.maximum(heights, 0.0) / options.TALL) ** 4
    judged = slice(options.JUDGED * free.shape[1])

    fits = []
    for reach in options.REACHES:
        weights = 1 / (of_height + (squares / reach**2) ** 3)
        weighted = terms * np.sqrt(weights)[:, None]
        gram = weighted.T @ weighted
        moments = terms.T @ (weights * heights)
        for spread in options.SPREADS:
            precisions = np.repeat([_FREE, spread**-2], [free.shape[1], shrunk.shape[1]])
            factor = cho_factor(gram + np.diag(precisions), check_finite=False)
            fitted = cho_solve(factor, moments, check_finite=False)
            leverages = np.sum(weighted[judged].T * cho_solve(factor, weighted[judged].T, check_finite=False), axis=0)
            errors = (heights[judged] - terms[judged] @ fitted) / np.maximum(1 - leverages, _LEAST_FREEDOM)
            fits.append((np.sum(errors**2 / of_height[judged]), fitted))
    _, fitted = min(fits, key=lambda fit: fit[0])

    (value,), slopes, sphere, own, products = np.split(fitted, list(itertools.accumulate([1, dimension, 1, dimension])))
    hessian = np.diag(2 * (sphere + own))
    hessian[first, second] = hessian[second, first] = np.sqrt(2) * products
    return Quadratic(value, slopes, hessian)
