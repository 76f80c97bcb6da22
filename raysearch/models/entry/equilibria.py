"""The pure-strategy Nash equilibria of an entry game. A profile is a number whose bit k says that player k enters."""

import numpy as np

from raysearch.support.arrays import Flags, Floats
from raysearch.support.compiled import kernel


def profiles_of(players: int) -> Floats:
    """Who enters in each profile, as (profiles, players) of 0 and 1."""
    return np.array([[profile >> player & 1 for player in range(players)] for profile in range(2**players)], float)


@kernel(allocates=True)
def nash_profiles(alone: Floats, effects: Floats) -> tuple[Flags, Flags]:
    """Which profiles are Nash, as (markets, profiles), and which markets have none and so allow them all.

    `alone` (markets, players) is the payoff of entering alone, and −inf for a player who cannot enter. `effects`
    (profiles, players) is what the rivals in each profile add to it.
    """
    markets, players = alone.shape
    by_player = np.ascontiguousarray(effects.T)
    allowed = np.ones((markets, len(effects)), dtype=np.bool_)
    no_equilibrium = np.zeros(markets, dtype=np.bool_)
    for market in range(markets):
        nash, absent = allowed[market], 0
        for player in range(players):
            payoff, added, bit = alone[market, player], by_player[player], 1 << player
            for profile in range(len(nash)):
                wants_to_enter, enters = payoff + added[profile] >= 0, profile & bit != 0
                nash[profile] &= wants_to_enter == enters
            if payoff == -np.inf:
                absent |= bit
        if not nash.any():
            no_equilibrium[market] = True
            for profile in range(len(nash)):
                nash[profile] = profile & absent == 0
    return allowed, no_equilibrium
