"""What the moment statistic looks at in an entry game."""

from collections.abc import Sequence

import numpy as np

from raysearch.models.features import Columns
from raysearch.support.arrays import Floats


def of_two_players(players: Sequence[str], entered: Floats) -> Columns:
    """The four profiles, with those first on which equilibria agree."""
    entrants = entered @ np.ones((2, 1))
    names = ["no entrant", "both enter", *(f"only {name} enters" for name in players)]
    return Columns(names, np.hstack([entrants == 0, entrants == 2, entered * (entrants == 1)]))


def of_number(entrants: Floats, most: int) -> Columns:
    """Whether there are at least so many `entrants` (markets, 1), for each number up to the `most`."""
    return Columns(
        [f"{least} or more enter" for least in range(1, most + 1)], (entrants > np.arange(most)).astype(np.float64)
    )


def of_outlets(players: Sequence[str], opened: Floats, most: int) -> Columns:
    """How many outlets there are in all, on which equilibria mostly agree, and how many each player has."""
    counts = {"in all": (opened.sum(axis=1), most * len(players))}
    counts |= {f"of {name}": (own, most) for name, own in zip(players, opened.T, strict=True)}
    return Columns.side_by_side(
        [
            Columns([f"{k} or more outlets {whose}" for k in range(1, top + 1)], own[:, None] > np.arange(top))
            for whose, (own, top) in counts.items()
        ]
    )


def of_many_players(
    players: Sequence[str], entered: Floats, alone: Floats, effects: Floats, correlation: float
) -> Columns:
    """How much entry there is, on which equilibria mostly agree; who enters; and the shocks that this would take.

    `alone` (markets, players) is the payoff of entering alone, before the shock, and `effects` is what the entrants add
    to it. Both are in units of the shock.

    Large and unequal rival effects leave nearly any firms free to be the entrants, so that counts of entry say little
    against them. But equilibria still agree roughly on the entrants' total effect, and none needs unlikely shocks.
    """
    is_in = np.ascontiguousarray(entered.T > 0)
    payoffs = np.ascontiguousarray((alone + effects).T)
    weakest_in = np.where(is_in, payoffs, np.inf).min(axis=0)
    strongest_out = np.where(is_in, -np.inf, payoffs).max(axis=0)
    needed = {
        "shock that some firm needs": np.maximum(strongest_out, -weakest_in),
        "gap in shocks that two firms need": (strongest_out - weakest_in) / np.sqrt(2 * (1 - correlation)),
    }
    surprises = np.log1p(np.maximum(list(needed.values()), 0.0) ** 2)
    return Columns.side_by_side(
        [
            Columns(["entrants' total effect"], effects @ np.ones((len(players), 1))),
            of_number(is_in.sum(axis=0)[:, None], len(players)),
            Columns([f"{name} enters" for name in players], entered),
            Columns(list(needed), surprises.T),
        ]
    )
