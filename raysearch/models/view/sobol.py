"""Standard shocks that are spread evenly, and depend on no job's seed."""

import functools

import numpy as np
from scipy.special import ndtri

from raysearch.support.arrays import Floats

_COMMON_SHOCKS = 32
_HALF_A_STEP = 2.0**-31  # Sobol points lie on a grid, and one at 0 would be an infinite normal


def sobol_shocks(distribution: str, width: int, count: int, seed: tuple[int, ...]) -> Floats:
    """The first points of a scrambled Sobol sequence, as (count, width)."""
    from scipy.stats import qmc  # slow to import

    sequence = qmc.Sobol(width, rng=np.random.default_rng(seed))
    cube = sequence.random_base2(int(count - 1).bit_length())[:count] + _HALF_A_STEP
    return ndtri(cube) if distribution == "normal" else cube


@functools.cache
def common_shocks(distribution: str, width: int) -> Floats:
    """A few, for what must be the same function of the covariates in every row."""
    return sobol_shocks(distribution, width, _COMMON_SHOCKS, (0,))
