"""Play other than pure Nash equilibria, and rules that prefer some equilibria to others.

`alone` is (markets, players): the payoff of a first outlet without rivals, and −inf for a player who cannot enter.
Sets of profiles are flags, as (markets, profiles).
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysearch.models.entry.equilibria import best_replies, nash_profiles, profiles_of
from raysearch.support.arrays import Flags, Floats

_NEVER_ENTERS = -1e6
_SINGULAR = 1e12  # a condition number beyond which indifference has no probability
_TIE = 1e-12


class Game(NamedTuple):
    """All that is the same in every market."""

    profiles: Floats  # (profiles, players)
    effects: Floats  # (profiles, players): what the rivals add to the payoff of each outlet
    crowding: Floats  # what a player's earlier outlets add to that of its first, its second, and so on

    def pure(self, alone: Floats) -> tuple[Flags, Flags]:
        """The Nash equilibria in pure strategies, and the markets that have none and so allow every profile."""
        return nash_profiles(alone, best_replies(self.profiles, self.effects, self.crowding))

    def rationalizable(self, alone: Floats) -> Flags:
        """The profiles that survive iterated strict dominance.

        A belief gives a player an expected effect of its rivals, between the least and the greatest that is left. Its
        best reply rises with that effect, so the actions between those two replies survive.
        """
        alive = np.ones((len(alone), len(self.profiles)), dtype=bool)
        undecided = np.arange(len(alone))
        while len(undecided):
            before = alive[undecided]
            after = before.copy()
            for payoffs, effects, opened in zip(alone[undecided].T, self.effects.T, self.profiles.T, strict=True):
                order = np.argsort(effects)
                ordered = after[:, order]
                least = effects[order][ordered.argmax(axis=1)]
                greatest = effects[order][::-1][ordered[:, ::-1].argmax(axis=1)]
                fewest, most = (self._best_reply(payoffs + effect) for effect in (least, greatest))
                after &= (fewest[:, None] <= opened) & (opened <= most[:, None])
            alive[undecided] = after
            undecided = undecided[(after != before).any(axis=1)]
        return alive

    def _best_reply(self, first_outlet: Floats) -> Floats:
        return (first_outlet[:, None] + self.crowding >= 0).sum(axis=1)

    def mixed(self, alone: Floats, lots: Floats) -> Flags:
        """What each Nash equilibrium comes to, if a player who mixes enters when its lot is below its probability.

        Rivals' effects must add up. Those who mix are then indifferent where alone + effects·probabilities = 0, which
        is a linear system for each set of mixing players.
        """
        allowed, has_none = self.pure(alone)
        allowed[has_none] = False
        players = alone.shape[1]
        pairwise = self.effects[2 ** np.arange(players)].T  # what each column's entry adds to each row's payoff
        alone = np.maximum(alone, _NEVER_ENTERS)
        may_mix = (alone + np.minimum(pairwise, 0).sum(axis=1) < 0) & (alone + np.maximum(pairwise, 0).sum(axis=1) > 0)
        for count in range(2, players + 1):
            for mixing in map(list, itertools.combinations(range(players), count)):
                markets = np.flatnonzero(may_mix[:, mixing].all(axis=1))
                if len(markets) and np.linalg.cond(pairwise[np.ix_(mixing, mixing)]) < _SINGULAR:
                    found, profiles = _realised(alone[markets], lots[markets], pairwise, mixing)
                    allowed[markets[found], profiles] = True
        return allowed

    def preferred(self, alone: Floats, allowed: Flags, order: Sequence[int] | None) -> Flags:
        """Of the `allowed` profiles, the best for each player of the `order` in turn, or else for all together."""
        markets = np.flatnonzero(allowed.sum(axis=1) > 1)
        opened = self.profiles.astype(np.int64)
        crowded = np.cumsum([0.0, *self.crowding])[opened]
        by_outlet = np.maximum(alone[markets, None], _NEVER_ENTERS) + self.effects
        profits = opened * by_outlet + crowded  # (markets, profiles, players)
        kept = allowed[markets]
        for score in [profits.sum(axis=2)] if order is None else [profits[:, :, player] for player in order]:
            score = np.where(kept, score, -np.inf)
            kept &= score >= score.max(axis=1, keepdims=True) - _TIE
        narrowed = allowed.copy()
        narrowed[markets] = kept
        return narrowed


def _realised(alone: Floats, lots: Floats, pairwise: Floats, mixing: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The equilibria in which just these players mix: the market of each, and the profile that it comes to."""
    players = alone.shape[1]
    others = [player for player in range(players) if player not in mixing]
    actions = profiles_of(len(others))
    inverse = np.linalg.inv(pairwise[np.ix_(mixing, mixing)])

    # As (markets, the others' actions, players)
    chances = np.zeros((len(alone), len(actions), players))
    chances[:, :, others] = actions
    chances[:, :, mixing] = -(alone[:, None] + chances @ pairwise.T)[:, :, mixing] @ inverse.T
    enters = alone[:, None] + chances @ pairwise.T >= 0
    is_interior = ((chances[:, :, mixing] > 0) & (chances[:, :, mixing] < 1)).all(axis=2)
    markets, places = np.nonzero(is_interior & (enters[:, :, others] == actions).all(axis=2))

    entered = chances[markets, places]
    entered[:, mixing] = lots[markets][:, mixing] < entered[:, mixing]
    return markets, (entered @ 2.0 ** np.arange(players)).astype(np.int64)
