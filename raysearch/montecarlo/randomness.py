"""Every random number of a test, keyed by seed, purpose, block and sample. None depends on θ or on outcomes."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from raysearch.support.arrays import Floats

_MOST_KEPT_STREAMS = 2048
_HALF_A_CELL = 2.0**-31  # Sobol points are corners of cells, and one at 0 would be an infinite normal


class Purpose(IntEnum):
    """These values are part of the results: changing one changes what a seed means."""

    REFERENCE = 0
    DRAW = 1
    COVARIANCE = 2
    PILOT = 3
    MOMENT_PILOT = 4
    COMMON = 5
    SHARED = 6
    QUANTITY = 7
    CONTRAST = 8


def stream(seed: int, purpose: Purpose, block: int, sample: int = 0) -> np.random.Generator:
    """The generator with this key. Different keys give independent numbers."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(purpose, block, sample))))


def batches(draws: range, size: int, total: int) -> Iterator[range]:
    """The batches that cover `draws`. They are fixed, so rounding inside a model cannot depend on the schedule."""
    for first in range(draws.start - draws.start % size, draws.stop, size):
        yield range(first, min(first + size, total))


class DrawStreams:
    """The `DRAW` streams of one block. Seeding one costs as much as a thousand normals, so their states are kept."""

    def __init__(self, seed: int, block: int) -> None:
        self._seed = seed
        self._block = block
        self._generator = stream(seed, Purpose.DRAW, block)
        self._state = dict(self._generator.bit_generator.state)
        self._words = np.zeros((0, 4), dtype=np.uint64)

    def __getitem__(self, sample: int) -> np.random.Generator:
        """The stream of a draw, from its beginning. It is good until the next is asked for."""
        if sample >= _MOST_KEPT_STREAMS:
            return stream(self._seed, Purpose.DRAW, self._block, sample)
        if sample >= len(self._words):
            self._words = np.pad(self._words, ((0, sample + 1), (0, 0)))
        if not self._words[sample, -1]:  # the last word counts the outputs, and seeding makes some
            fresh = stream(self._seed, Purpose.DRAW, self._block, sample)
            self._words[sample] = fresh.bit_generator.state["state"]["state"]
        self._generator.bit_generator.state = self._state | {"state": {"state": self._words[sample]}}
        return self._generator


def fill(rng: np.random.Generator, distribution: str, out: Floats) -> Floats:
    """Fill `out` with standard normal or uniform numbers, and return it."""
    return rng.standard_normal(out=out) if distribution == "normal" else rng.random(out=out)


def shocks_of_units(seed: int, sample: int, distribution: str, width: int, units: int) -> Floats:
    """The shocks that each of the first `units` units shares, in one sample. They are the same for every block."""
    return fill(stream(seed, Purpose.SHARED, 0, sample), distribution, np.empty((units, width)))


def reference_points(kind: str, rng: np.random.Generator, distribution: str, size: int, dimension: int) -> Floats:
    """`size` shocks of the standard law, from the sequence called `kind`."""
    if kind == "sobol":
        from scipy.stats import qmc  # slow to import

        cube = qmc.Sobol(dimension, rng=rng).random_base2((size - 1).bit_length())[:size] + _HALF_A_CELL
    elif kind == "golden":
        cube = (rng.random(dimension) + np.arange(1, size + 1)[:, None] * golden_steps(dimension)) % 1
    else:
        cube = rng.random((size, dimension))
    return ndtri(np.clip(cube, 1e-15, 1 - 1e-15)) if distribution == "normal" else cube


def golden_steps(dimension: int) -> Floats:
    """Powers of 1/φ, where φ^(d + 1) = φ + 1."""
    ratio = 2.0
    for _ in range(100):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    return ratio ** -np.arange(1.0, dimension + 1)
