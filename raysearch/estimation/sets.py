"""The set of all misses that a model allows at one θ, known by its extreme point in any direction.

Moments are arrays of (instruments, features), flattened. The extreme point in a direction u comes from each predicted
set's best outcome, which has the greatest u·(instruments ⊗ features). That choice is softened: outcomes are picked with
odds of exp(u·…), so that a long u gives the extreme point, and the point is a smooth function of u.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from raysearch.estimation import kernels
from raysearch.support.arrays import Floats, Ints


class Cells(NamedTuple):
    """What joins each cell's features into moments, and the data's own moments."""

    instruments: Floats  # (cells, instruments)
    weights: Floats
    squared_weights: Floats
    observed: Floats  # (moments,)


class Selection(NamedTuple):
    """The softened choice of outcomes in one direction."""

    value: float  # Σ weight·log(mean over a set of exp(u·moments)) − u·observed. Its gradient is the point
    point: Floats  # the predicted moments less the observed
    means: Floats  # of the features, as (cells, features)
    shares: Sequence[Floats]  # the odds of each choice, in the form of the sets that made it


class MomentSet:
    """A set with a single point. The sets that have more derive from it.

    Attributes:
        freedom: The entropy of the most even choice, summed over observations. It is 0 if nothing can be chosen.
        no_equilibrium: How many observations are expected to have no equilibrium.
    """

    freedom = 0.0
    no_equilibrium = 0.0

    def __init__(self, cells: Cells, sure: Floats) -> None:
        """`sure` (cells, features) is the part of the features' means that no choice can move."""
        self.cells = cells
        self._sure = sure
        self._sure_point = self.summed(sure) - cells.observed

    @classmethod
    def at(cls, point: Floats) -> "MomentSet":
        """The set that holds only this point."""
        one = np.ones(1)
        return cls(Cells(np.ones((1, 1)), one, one, np.zeros(len(point))), point[None])

    def shift(self, change: Floats) -> None:
        """Move every point of the set."""
        self._sure_point = self._sure_point + change

    def summed(self, values: Floats) -> Floats:
        """The moments of features that have these means in each cell."""
        return (self.cells.instruments.T @ (self.cells.weights[:, None] * values)).ravel()

    def select(self, direction: Floats) -> Selection:
        """The softened extreme point in this direction."""
        value = float(direction @ self._sure_point)
        if not self.freedom:
            return Selection(value, self._sure_point, self._sure, ())
        instruments = self.cells.instruments
        values, means, shares = self._choose(instruments @ direction.reshape(instruments.shape[1], -1))
        value += float(self.cells.weights @ values)
        return Selection(value, self._sure_point + self.summed(means), self._sure + means, shares)

    def _choose(self, directions: Floats) -> tuple[Floats, Floats, Sequence[Floats]]:
        """For each cell's direction among the features: its part of the value, what it adds to the means, the odds."""
        raise NotImplementedError

    def curvature(self, selection: Selection) -> Floats:
        """The derivative of the point in the direction, as (moments, moments)."""
        return np.zeros((len(selection.point),) * 2)

    def covariance(self, selection: Selection) -> Floats:
        """Of the data's moments given the covariates, if this θ and this selection had made them."""
        raise NotImplementedError

    def variance(self, selection: Selection, direction: Floats) -> float:
        """Of one combination of the moments, by the `covariance`."""
        return float(direction @ self.covariance(selection) @ direction)

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest mean of each feature in each cell."""
        return self._sure, self._sure

    def _empty_matrix(self) -> Floats:
        counts = sorted([self.cells.instruments.shape[1], self._sure.shape[1]])
        return np.zeros([math.comb(count + 1, 2) for count in counts])

    def _as_matrix(self, blocks: Floats) -> Floats:
        """From what `kernels.add_spread` fills."""
        return blocks.take(_places_in_blocks(self.cells.instruments.shape[1], self._sure.shape[1]))


@functools.cache
def _places_in_blocks(instruments: int, features: int) -> Ints:
    """For each pair of moments, where `kernels.add_spread` keeps its entry."""
    of_instruments, of_features = map(_places_in_triangle, np.divmod(np.arange(instruments * features), features))
    line, entry = (of_instruments, of_features) if instruments <= features else (of_features, of_instruments)
    return line * math.comb(max(instruments, features) + 1, 2) + entry


def _places_in_triangle(numbers: Ints) -> Ints:
    later = np.maximum.outer(numbers, numbers)
    earlier = np.minimum.outer(numbers, numbers)
    return later * (later + 1) // 2 + earlier


class Options(NamedTuple):
    """Finite sets laid end to end, with those of each cell together. Set s has options starts[s] to starts[s + 1]."""

    table: Floats  # (any, features)
    places: Ints  # each option's row of the table
    starts: Ints
    cells: Ints  # of each set
    chances: Floats  # of each set, within its cell
    is_silent: np.ndarray  # whether each set stands for no equilibrium


class FiniteSets(MomentSet):
    """Any option of a set may be chosen. Where there is no equilibrium nothing is chosen: all are equally likely."""

    def __init__(self, cells: Cells, parts: Sequence[Options]) -> None:
        self._parts = parts
        self._open: list[Ints] = []  # for each part, the sets in which there is a choice
        sure = np.zeros((len(cells.weights), parts[0].table.shape[1]))
        for part in parts:
            open_sets, freedom, silent = kernels.add_sure_means(*part, cells.weights, sure)
            self._open.append(open_sets)
            self.freedom += freedom
            self.no_equilibrium += silent
        super().__init__(cells, sure)

    def _choose(self, directions: Floats) -> tuple[Floats, Floats, Sequence[Floats]]:
        values = np.zeros(len(directions))
        means = np.zeros(directions.shape)
        shares = [np.empty(len(part.places)) for part in self._parts]
        for part, open_sets, odds in zip(self._parts, self._open, shares, strict=True):
            kernels.choose(*part[:5], open_sets, directions, values, means, odds)
        return values, means, shares

    def curvature(self, selection: Selection) -> Floats:
        """The covariance of the moments within each set."""
        blocks = self._empty_matrix()
        instruments = self.cells.instruments
        weights = self.cells.weights
        for part, open_sets, shares in zip(self._parts, self._open, selection.shares, strict=False):
            begins = part.starts[open_sets]
            ends = part.starts[open_sets + 1]
            cells = part.cells[open_sets]
            kernels.add_spread(part.table, part.places, shares, begins, ends, cells, instruments, weights, blocks)
        return self._as_matrix(blocks)

    def covariance(self, selection: Selection) -> Floats:
        """The covariance of the moments within each cell."""
        blocks = self._empty_matrix()
        for number, part in enumerate(self._parts):
            sizes = np.diff(part.starts)
            shares = np.repeat(part.chances / sizes, sizes)
            if selection.shares:
                is_open = np.zeros(len(sizes), dtype=bool)
                is_open[self._open[number]] = True
                shares = np.where(np.repeat(is_open, sizes), selection.shares[number], shares)
            _add_spread_within_cells(part.table, part.places, shares, np.repeat(part.cells, sizes), self.cells, blocks)
        return self._as_matrix(blocks)

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest mean of each feature in each cell."""
        least = self._sure.copy()
        greatest = self._sure.copy()
        for part, open_sets in zip(self._parts, self._open, strict=True):
            values = part.table[part.places]
            for total, pick in ((least, np.minimum), (greatest, np.maximum)):
                picked = pick.reduceat(values, part.starts[:-1])[open_sets]
                np.add.at(total, part.cells[open_sets], part.chances[open_sets, None] * picked)
        return least, greatest


class Spans(NamedTuple):
    """For some draws, with those of each cell together: each feature's least value, and how much more it can be."""

    least: Floats  # (draws, features)
    widths: Floats
    cells: Ints
    chances: Floats  # of each draw, within its cell


class Ranges(MomentSet):
    """Each feature of each cell may lie anywhere in its own range.

    A sum of monotone features can peak inside a predicted interval, but each alone cannot. So this set holds all that
    the intervals allow.
    """

    def __init__(self, cells: Cells, parts: Sequence[Spans]) -> None:
        self._parts = parts
        least = np.zeros((len(cells.weights), parts[0].least.shape[1]))
        self._widths = np.zeros(least.shape)
        for part in parts:
            kernels.add_means(part.least, part.cells, part.chances, least)
            kernels.add_means(part.widths, part.cells, part.chances, self._widths)
        self.freedom = float(np.log(2) * cells.weights @ np.count_nonzero(self._widths, axis=1))
        super().__init__(cells, least)

    def _choose(self, directions: Floats) -> tuple[Floats, Floats, Sequence[Floats]]:
        gains = directions * self._widths
        shares = expit(gains)
        # log((1 + exp(gain)) / 2), in a form that cannot overflow
        values = np.maximum(gains, 0.0) - np.log(2 * np.maximum(shares, 1 - shares))
        return values.sum(axis=1), shares * self._widths, [shares]

    def curvature(self, selection: Selection) -> Floats:
        """Features are chosen apart from each other, so only moments of the same feature are linked."""
        instruments = self.cells.instruments
        count = instruments.shape[1]
        features = self._widths.shape[1]
        matrix = np.zeros((count, features, count, features))
        for shares in selection.shares:
            variances = self.cells.weights[:, None] * shares * (1 - shares) * self._widths**2
            for feature in range(features):
                matrix[:, feature, :, feature] = (instruments.T * variances[:, feature]) @ instruments
        return matrix.reshape(count * features, -1)

    def covariance(self, selection: Selection) -> Floats:
        """That of the features at the same place in each draw's range."""
        blocks = self._empty_matrix()
        for part in self._parts:
            values = part.least + selection.shares[0][part.cells] * part.widths if selection.shares else part.least
            _add_spread_within_cells(values, np.arange(len(values)), part.chances, part.cells, self.cells, blocks)
        return self._as_matrix(blocks)

    def extremes(self) -> tuple[Floats, Floats]:
        """The least and the greatest mean of each feature in each cell."""
        return self._sure, self._sure + self._widths


def _add_spread_within_cells(
    table: Floats, places: Ints, shares: Floats, cell_of_option: Ints, cells: Cells, blocks: Floats
) -> None:
    begins = np.flatnonzero(np.diff(cell_of_option, prepend=-1))
    ends = np.append(begins[1:], len(places))
    owners = cell_of_option[begins]
    kernels.add_spread(table, places, shares, begins, ends, owners, cells.instruments, cells.squared_weights, blocks)
