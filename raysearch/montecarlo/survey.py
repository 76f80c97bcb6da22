"""How the sample was drawn. Only estimates use it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysearch.models.protocol import Block
from raysearch.support.arrays import Floats, Ints


class Survey(NamedTuple):
    """Both have an entry for each observation of each block in turn."""

    weights: Floats  # with a mean of 1
    clusters: Ints  # numbered from 0

    @classmethod
    def simple(cls, blocks: Sequence[Block]) -> "Survey":
        """Equal weights. A panel's units are its clusters, and otherwise each observation is one."""
        size, units = sum(map(len, blocks)), [block.units for block in blocks if block.units is not None]
        return cls(
            np.ones(size), np.unique(np.concatenate(units), return_inverse=True)[1] if units else np.arange(size)
        )

    @property
    def cluster_count(self) -> int | None:
        """None if no two observations share a cluster."""
        count = int(self.clusters.max()) + 1
        return count if count < len(self.clusters) else None

    def covariance(self, shares: Floats) -> Floats:
        """Of the sum of these rows, from how they vary between clusters. Without any, rows may be merged."""
        count = self.cluster_count or len(self.clusters)
        if self.cluster_count:
            order = np.argsort(self.clusters, kind="stable")
            shares = np.add.reduceat(shares[order], np.searchsorted(self.clusters[order], np.arange(count)))
        return shares.T @ shares * count / (count - 1)
