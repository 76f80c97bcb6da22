"""One column against every row, without ever holding the cost matrix.

A scan runs in float32 and is deflated by its worst rounding error, so each value is a proven lower bound on the float64
cost plus the row's price. It finds the few rows worth costing exactly and a floor under all the others.
"""

import math
from typing import NamedTuple

import numpy as np

from raysearch.solvers.geometry import Sets, mean_square
from raysearch.solvers.simd import TILE, WIDTH, combine_tile, count_bits, keep_minimum, mask_below
from raysearch.support.arrays import Floats, Ints, Singles
from raysearch.support.compiled import kernel, larger

LANES = 2 * WIDTH  # rows that one step of a scan compares: two of the processor's vectors, a *lane* for each row
_ROUNDING = 2.0**-24  # of one float32 operation, relatively
_UNDERFLOW = 1e-30
LARGEST_SQUARE = 1e28  # beyond this, sums could overflow float32
_LARGEST_SINGLE = 1e37  # a little below what float32 holds


class TiledRows(NamedTuple):
    """Rows laid out for scanning. Slot i < n is row i's first point; further points follow the padding."""

    rows: Sets
    tiles: Singles  # (slots / TILE, d - k + 1, TILE): coordinates that do not extend, then deflated squared norms
    lower: Singles  # (k, slots)
    upper: Singles  # (k, slots)
    extra_rows: Ints  # the row of each further point
    padded: int  # n rounded up to whole lanes
    deflation: float
    reach: float  # the mean squared norm


@kernel(allocates=True)
def aligned(size: int) -> Singles:
    """An empty array that starts on a cache line; loads that straddle two cost double."""
    spare = np.empty(size + WIDTH, dtype=np.float32)
    skipped = (WIDTH - np.int64(spare.ctypes.data) // 4 % WIDTH) % WIDTH
    return spare[skipped : skipped + size]


def tile_rows(rows: Sets) -> TiledRows:
    """Lay rows out for scanning."""
    extended = rows.ends.shape[1]
    padded = math.ceil(rows.size / LANES) * LANES
    owners = np.repeat(np.arange(rows.size), np.diff(rows.starts))
    is_extra = np.ones(len(owners), dtype=bool)
    is_extra[rows.starts[:-1]] = False
    slots = np.where(is_extra, padded + np.cumsum(is_extra) - 1, owners)
    width = padded + int(is_extra.sum())
    width += -width % TILE

    def transposed(values: Floats) -> Singles:
        laid_out = np.zeros((values.shape[1], width), dtype=np.float32)
        laid_out[:, slots] = np.clip(values, -_LARGEST_SINGLE, _LARGEST_SINGLE).T
        return laid_out

    plain = rows.points[:, extended:]
    # A float32 sum of d products errs by at most (d + 2) roundings of (|a| + |b|)² ≤ 2|a|² + 2|b|².
    deflation = 4 * (rows.points.shape[1] + 16) * _ROUNDING
    reach = (np.maximum(np.abs(rows.points[:, :extended]), np.abs(rows.ends)) ** 2).sum(axis=1)
    lines = transposed(np.column_stack([plain, (1 - deflation) * (plain**2).sum(axis=1) - deflation * reach]))
    tiles = aligned(lines.size).reshape(width // TILE, len(lines), TILE)
    tiles[:] = lines.reshape(len(lines), -1, TILE).swapaxes(0, 1)
    return TiledRows(
        rows,
        tiles,
        transposed(rows.points[:, :extended]),
        transposed(rows.ends),
        owners[is_extra],
        padded,
        deflation,
        mean_square(rows),
    )


@kernel(inline=True)
def price_floor(price: float) -> np.float32:
    """A price in float32, low enough to cover its own rounding and that of adding it to a cost."""
    return np.float32(price - 4 * _ROUNDING * abs(price) - _UNDERFLOW)


@kernel(reorder=True, inline=True)
def scan_options(tiled: TiledRows, columns: Sets, first: int, count: int, factors: Singles, out: Singles) -> None:
    """For `count` options from `first`, fill a line of `out` so that it begins with lower bounds on the rows' costs.

    Several options at once share each tile while it is in the nearest cache.
    """
    extended, plain = columns.ends.shape[1], tiled.tiles.shape[1] - 1
    for line in range(count):
        point, ends = columns.points[first + line], columns.ends[first + line]
        norm = 0.0
        for axis in range(plain):
            norm += (1 - tiled.deflation) * point[extended + axis] ** 2
            factors[line, axis] = -2 * point[extended + axis]
        for axis in range(extended):
            norm -= tiled.deflation * max(abs(point[axis]), abs(ends[axis])) ** 2
        factors[line, plain], factors[line, plain + 1] = 1, norm - _UNDERFLOW
    for tile in range(len(tiled.tiles)):
        for line in range(count):
            combine_tile(tiled.tiles, tile, factors[line, : plain + 1], factors[line, plain + 1], out[line])
    for line in range(count):
        values = out[line]
        for axis in range(extended):
            lower, upper = tiled.lower[axis], tiled.upper[axis]
            low, high = np.float32(columns.points[first + line, axis]), np.float32(columns.ends[first + line, axis])
            for slot in range(len(values)):
                gap = larger(larger(lower[slot] - high, low - upper[slot]), np.float32(0))
                values[slot] += gap * gap
        for extra in range(len(tiled.extra_rows)):
            row = tiled.extra_rows[extra]
            values[row] = min(values[row], values[tiled.padded + extra])


@kernel(inline=True)
def cutoff(values: Singles, count: int, lanes: Singles, rank: int) -> np.float32:
    """A value that somewhat more than `rank` of `values[:count]` lie below: that order statistic of the lane minima."""
    for lane in range(LANES):
        lanes[lane] = np.inf
    for first in range(0, count, LANES):
        keep_minimum(lanes, 0, values, first)
        keep_minimum(lanes, WIDTH, values, first + WIDTH)
    limit = np.float32(-np.inf)
    for lane in range(LANES):
        below = count_bits(mask_below(lanes, 0, lanes[lane]) | mask_below(lanes, WIDTH, lanes[lane]) << WIDTH)
        limit = max(limit, lanes[lane] if below <= rank else limit)
    return limit


@kernel(inline=True)
def collect(values: Singles, count: int, limit: np.float32, found: Ints) -> int:
    """Write to `found` the positions in `values[:count]` that lie below `limit`, and return how many there are."""
    total = 0
    for first in range(0, count, LANES):
        mask = mask_below(values, first, limit) | mask_below(values, first + WIDTH, limit) << WIDTH
        while mask:
            found[total] = first + count_bits((mask & -mask) - 1)
            total += 1
            mask &= mask - 1
    return total
