"""The pure-strategy Nash equilibria of an entry game. A profile says how many outlets each player opens."""

import numpy as np

from raysearch.support.arrays import Flags, Floats
from raysearch.support.compiled import kernel


def profiles_of(players: int, outlets: int = 1) -> Floats:
    """All profiles, as (profiles, players). Player k has the k-th digit of a profile's number, in base outlets + 1."""
    base = outlets + 1
    return (np.arange(base**players)[:, None] // base ** np.arange(players) % base).astype(np.float64)


def best_replies(profiles: Floats, effects: Floats, crowding: Floats) -> Floats:
    """The range of payoffs alone in which each player keeps to each profile, as (2, players, profiles).

    `effects` (profiles, players) is what the rivals add to the payoff of each outlet. `crowding` is what a player's
    earlier outlets add to that of its first, its second, and so on. It never rises, so a player opens those that pay.
    """
    added, opened = np.concatenate(([np.inf], crowding, [-np.inf])), profiles.T.astype(np.int64)
    return np.ascontiguousarray(-(effects.T + np.array([added[opened], added[opened + 1]])))


@kernel(allocates=True)
def nash_profiles(alone: Floats, replies: Floats) -> tuple[Flags, Flags]:
    """Which profiles are Nash, as (markets, profiles), and which markets have none and so allow them all.

    `alone` (markets, players) is the payoff of a first outlet without rivals, and −inf for a player who cannot enter.
    """
    markets, players = alone.shape
    allowed = np.ones((markets, replies.shape[2]), dtype=np.bool_)
    no_equilibrium = np.zeros(markets, dtype=np.bool_)
    for market in range(markets):
        nash = allowed[market]
        for player in range(players):
            payoff, least, beyond = alone[market, player], replies[0, player], replies[1, player]
            for profile in range(len(nash)):
                nash[profile] &= (least[profile] <= payoff) & (payoff < beyond[profile])
        if not nash.any():
            no_equilibrium[market] = True
            for profile in range(len(nash)):
                nash[profile] = True
                for player in range(players):
                    nash[profile] &= alone[market, player] > -np.inf or replies[0, player, profile] == -np.inf
    return allowed, no_equilibrium
