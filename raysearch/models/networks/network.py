"""Who heeds whom."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from raysearch.support.arrays import Flags, Floats, Ints


class Pools(NamedTuple):
    """A network as the kernels see it. A *pool* is a set of people whose total action somebody heeds.

    With links, each person heeds a pool of its own. A group without links is one pool, which all its members heed.
    """

    of_person: Ints
    reader_starts: Ints  # pool p is heeded by the people from reader_starts[p] to reader_starts[p + 1]
    sizes: Ints
    counting: Ints  # the pools that count each person, laid end to end
    counting_starts: Ints
    own: int  # 1 if people are in the pool that they heed, and must take their own action off its total


@dataclass(frozen=True, eq=False)
class Network:
    """The people of a `NetworkModel`, in the order of the rows of `x`.

    Attributes:
        groups: Each person's group, numbered from 0. The members of a group are next to each other.
        links: A sparse matrix whose row i marks the friends of person i, or None if those are all of its group.
        is_directed: Whether a link may run one way only.

    Examples:
        >>> raysearch.Network(np.array([0, 0, 0, 1])).mean([1, 0, 0, 1])
        array([0. , 0.5, 0.5, 0. ])
    """

    groups: Ints
    links: sparse.csr_array | None = None
    is_directed: bool = False

    def __len__(self) -> int:
        return len(self.groups)

    @functools.cached_property
    def group_starts(self) -> Ints:
        """Where each group begins, and then the number of people."""
        return np.searchsorted(self.groups, np.arange(self.groups[-1] + 2))

    @functools.cached_property
    def degrees(self) -> Ints:
        """How many friends each person has."""
        return self.total(np.ones(len(self), dtype=np.int64))

    def total(self, values: ArrayLike) -> np.ndarray:
        """For each person, the sum of its friends' values. The people are on the last axis."""
        values = np.asarray(values)
        pooled = self.by_pool(values)
        return pooled if self.links is not None else pooled[..., self.groups] - values

    def mean(self, values: ArrayLike) -> Floats:
        """The same, divided by the number of friends. It is 0 for somebody who has none."""
        return self.total(values) / np.maximum(self.degrees, 1)

    def by_pool(self, values: np.ndarray) -> np.ndarray:
        """The sums over each of the `pools`."""
        if self.links is None:
            return np.add.reduceat(1 * values, self.group_starts[:-1], axis=-1)
        return np.ascontiguousarray((self.links @ values.T).T)

    def beside(self, flags: Flags) -> Flags:
        """The people who have a link to or from any of these."""
        if self.links is None or not self.is_directed:
            return self.total(1 * flags) > 0
        return (self.total(flags) + flags @ self.links) > 0

    @functools.cached_property
    def pools(self) -> Pools:
        """For the kernels."""
        each = np.arange(len(self) + 1)
        if self.links is None:
            return Pools(self.groups, self.group_starts, np.diff(self.group_starts), self.groups, each, 1)
        heeding = self.links.tocsc()
        return Pools(
            each[:-1], each, self.degrees, heeding.indices.astype(np.int64), heeding.indptr.astype(np.int64), 0
        )

    @functools.cached_property
    def components(self) -> Ints:
        """Numbers from 0 that differ only between people whom no chain of links joins."""
        if self.links is None:
            return self.groups
        return connected_components(self.links, directed=False)[1].astype(np.int64)

    def separate_parts(self) -> Ints:
        """As `components`, if the members of a group were linked too. All in one group count as having none."""
        if not self.groups.any():
            return self.components
        count = self.components.max() + 1
        size = count + self.groups.max() + 1
        pairs = sparse.coo_array((np.ones(len(self)), (self.components, count + self.groups)), shape=(size, size))
        return np.unique(connected_components(pairs, directed=False)[1][self.components], return_inverse=True)[1]

    def as_bytes(self) -> bytes:
        """For a digest."""
        parts = [self.groups] if self.links is None else [self.groups, self.links.indptr, self.links.indices]
        return np.concatenate(parts).astype(np.int64).tobytes()
