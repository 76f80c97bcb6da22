"""Every random number of a test, keyed by seed, purpose, block and sample. None depends on θ or on outcomes."""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from raysearch.arrays import Floats


class Purpose(IntEnum):
    """These values are part of the results: changing one changes what a seed means."""

    REFERENCE = 0
    DRAW = 1
    COVARIANCE = 2
    PILOT = 3


def stream(seed: int, purpose: Purpose, block: int, sample: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(purpose, block, sample))))


def fill(rng: np.random.Generator, distribution: str, out: Floats) -> Floats:
    return rng.standard_normal(out=out) if distribution == "normal" else rng.random(out=out)


def reference_points(kind: str, rng: np.random.Generator, distribution: str, size: int, dimension: int) -> Floats:
    if kind == "sobol":
        from scipy.stats import qmc  # slow to import

        cube = qmc.Sobol(dimension, rng=rng).random_base2((size - 1).bit_length())[:size] + 2.0**-31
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
