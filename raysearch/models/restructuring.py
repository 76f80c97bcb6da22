"""Removing players from a game, and merging them."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from raysearch.support.arrays import Floats

Merging = Literal["best", "mean", "new"]


class Restructuring(NamedTuple):
    """The players that are removed, and those that become one.

    The merged firm is `merged` from the "best" of its parts' covariates and shocks, from their "mean", or from the best
    covariates and "new" shocks.
    """

    remove: Sequence[str] = ()
    merge: Sequence[str] = ()
    merged: Merging = "best"

    def alters(self, players: Sequence[str]) -> bool:
        """Whether a game of these potential entrants changes. With one of its parts there, a merger changes nothing."""
        return any(name in players for name in self.remove) or sum(name in players for name in self.merge) > 1


def of_merged_firm(observed: Floats, shocks: Floats, merged: Merging) -> Floats:
    """Its index in one equation, in which more is better. Both arrays are (markets, parts), with NaN for absent ones.

    For "new", `shocks` holds the new ones alone.
    """
    if merged == "mean":
        return np.nanmean(observed + shocks, axis=1)
    return functools.reduce(np.fmax, observed.T) + functools.reduce(np.fmax, shocks.T)
