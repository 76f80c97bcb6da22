"""A number for all that can happen to each person: its *place* says what it does, and about what its friends do."""

from typing import NamedTuple

import numpy as np

from raysearch.models.networks.network import Network
from raysearch.support.arrays import Floats, Ints
from raysearch.support.compiled import kernel

_MOST_STEPS = 32  # that the friends' total is told apart in


class Places(NamedTuple):
    """A person's places go by the *level* of its friends' total, and within a level by its own action.

    After those of the people come any of the groups, one for each total that a group can have.
    """

    starts: Ints  # of each person's places, and then of each group's
    greatest: Ints  # each person's greatest total
    steps: Ints  # each person's highest level
    actions: int
    group_starts: Ints  # among the people, for the groups that have places

    @classmethod
    def of(cls, network: Network, actions: int, with_groups: bool) -> "Places":
        """For a game of so many actions."""
        greatest = network.degrees * (actions - 1)
        steps = np.minimum(greatest, _MOST_STEPS)
        group_starts = network.group_starts if with_groups else np.zeros(1, dtype=np.int64)
        counts = np.concatenate([(steps + 1) * actions, np.diff(group_starts) * (actions - 1) + 1])
        return cls(np.append(0, np.cumsum(counts)), greatest, steps, actions, group_starts)

    def owners(self) -> Ints:
        """The person or the group of each place. Groups are numbered after the people."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def levels(self) -> tuple[Ints, Floats]:
        """For each level of each person in turn: the person, and its friends' total as a share of the greatest."""
        people = np.repeat(np.arange(len(self.steps)), self.steps + 1)
        level = np.arange(len(people)) - self.starts[people] // self.actions
        return people, level / np.maximum(self.steps[people], 1)


@kernel(inline=True)
def level_of(places: Places, person: int, total: int) -> int:
    """It is the total itself, unless the person has very many friends."""
    if places.steps[person] == places.greatest[person]:
        return total
    return total * places.steps[person] // places.greatest[person]


@kernel(inline=True)
def first_total(places: Places, person: int, level: int) -> int:
    """The least at this level."""
    if places.steps[person] == places.greatest[person]:
        return level
    return -(-level * places.greatest[person] // places.steps[person])


@kernel(inline=True)
def place_of(places: Places, person: int, level: int, action: int) -> int:
    """Among all."""
    return places.starts[person] + level * places.actions + action
