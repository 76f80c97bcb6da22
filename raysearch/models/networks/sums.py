"""Sums over a network of values by place, and their extremes over its equilibria."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysearch.models.networks.clumps import OPEN, Lists, Parts
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel, larger, smaller


class Choices(NamedTuple):
    """Sets of options. Set k, of `samples[k]`, has the rows of `values` that its run of `places` names."""

    values: Floats
    places: Ints
    starts: Ints
    samples: Ints


def sure_sums(table: Floats, parts: Parts) -> Floats:
    """What no selection can change, as (samples, columns). The `table` has a row for each place."""
    return _sure_sums(table, parts.sure)


def of_loose(table: Floats, parts: Parts) -> Choices:
    """A set for each loose row."""
    loose = parts.loose
    return Choices(table, loose.places, loose.starts, loose.owners // parts.sure.shape[1])


def of_clumps(table: Floats, parts: Parts) -> Choices:
    """A set for each clump, with the sums of each of its equilibria."""
    listed = parts.equilibria
    shape = len(listed.owners), len(table)
    values = sparse.csr_array((np.ones(len(listed.places)), listed.places, listed.starts), shape=shape) @ table
    starts = runs_of_owners(listed)
    return Choices(values, np.arange(len(values)), starts, listed.owners[starts[:-1]] // parts.sure.shape[1])


def runs_of_owners(lists: Lists) -> Ints:
    """Where the lists of each owner begin, and then their number."""
    return np.append(np.flatnonzero(np.diff(lists.owners, prepend=-1)), len(lists.owners))


def ranges(choices: Choices, samples: int) -> Floats:
    """What they add at least, under an even selection, and at most: (3, samples, columns)."""
    return _ranges(*choices, samples)


def open_sums(table: Floats, parts: Parts) -> Floats:
    """The `ranges` of all that is not sure."""
    samples = len(parts.sure)
    return ranges(of_loose(table, parts), samples) + ranges(of_clumps(table, parts), samples)


def frequencies(parts: Parts, places: int) -> Floats:
    """How often each place occurs in a sample, under an even selection."""
    sizes = np.diff(parts.loose.starts)
    options = np.diff(runs_of_owners(parts.equilibria))
    shares = np.repeat(np.repeat(1 / options, options), np.diff(parts.equilibria.starts))
    counts = np.bincount(parts.sure[parts.sure != OPEN], minlength=places) + 0.0
    counts += np.bincount(parts.loose.places, np.repeat(1 / sizes, sizes), places)
    counts += np.bincount(parts.equilibria.places, shares, places)
    return counts / len(parts.sure)


@kernel(allocates=True)
def _sure_sums(table: Floats, sure: Ints) -> Floats:
    sums = np.zeros((len(sure), table.shape[1]))
    for row in range(sure.shape[1]):  # a row's few places then stay in the processor's cache
        for sample in range(len(sure)):
            place = sure[sample, row]
            if place != OPEN:
                for column in range(table.shape[1]):
                    sums[sample, column] += table[place, column]
    return sums


@kernel(allocates=True)
def _ranges(values: Floats, places: Ints, starts: Ints, sample_of_set: Ints, samples: int) -> Floats:
    columns = values.shape[1]
    sums = np.zeros((3, samples, columns))
    least = np.empty(columns)
    total = np.empty(columns)
    greatest = np.empty(columns)
    for number in range(len(sample_of_set)):
        first = values[places[starts[number]]]
        for column in range(columns):
            least[column] = total[column] = greatest[column] = first[column]
        for option in range(starts[number] + 1, starts[number + 1]):
            row = values[places[option]]
            for column in range(columns):
                least[column] = smaller(least[column], row[column])
                total[column] += row[column]
                greatest[column] = larger(greatest[column], row[column])
        share = 1 / (starts[number + 1] - starts[number])
        sample = sample_of_set[number]
        for column in range(columns):
            sums[0, sample, column] += least[column]
            sums[1, sample, column] += share * total[column]
            sums[2, sample, column] += greatest[column]
    return sums
