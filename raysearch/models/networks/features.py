"""The moments of a game on a network, as a value for each place. They read θ, covariates and links, and no outcome."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.models.networks.network import Network
from raysearch.models.networks.places import Places
from raysearch.support.arrays import Floats, standardized

MOST_LEADING = 24
_THRESHOLDS = (0.2, 0.5)  # of the friends' share
_ROUNDS = 3  # of expected best responses to the friends' expected actions


class Table(NamedTuple):
    """A moment is the sum of one column of `values`, over the places that occur."""

    names: Sequence[str]
    values: Floats  # (places, moments)
    leading: int  # so many of the first are like scores: there is about one for each parameter

    def jumps(self) -> Floats:
        """About the most that one person can change each moment by."""
        sizes = np.maximum(self.values.max(axis=0), -self.values.min(axis=0))
        return np.where(sizes > 0, sizes, 1.0)


def levels_of(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Those that vary, standardised."""
    return {name: standardized(column) for name, column in columns.items() if np.ptp(column)}


def automatic_table(
    outcome: str, network: Network, places: Places, chances: Floats, covariates: Mapping[str, Floats], has_shock: bool
) -> Table:
    """`chances` (levels, actions − 1) has the chance that the best response is at least 1, at least 2, and so on.

    The leading moments are about a probit's scores, with the friends' actions as a regressor. Those are not centred
    at the truth, since friends respond to each other. The last moments count people who act against their friends.
    Selection cannot raise such a count beyond those who would do so anyway, which bounds a strong effect.
    """
    people, shares = places.levels()
    top = places.actions - 1
    actions = np.arange(places.actions)
    height = actions / top
    means = chances.mean(axis=1)
    residual = height - means[:, None]  # like the columns below, it broadcasts to (levels, actions)
    expected = _expected_actions(network, places, means)
    of_friends = network.mean(expected) - expected.mean()

    leading: dict[str, np.ndarray] = {
        "residual": residual,
        "residual × friends": residual * (shares[:, None] - expected.mean()),
    }
    for action in range(2, top + 1):
        leading[f"residual of {outcome} ≥ {action}"] = (actions >= action) - chances[:, [action - 1]]
    further: dict[str, np.ndarray] = {}
    # Under a group's shock, friends are alike anyway, and only their covariates tell that from an effect.
    (leading if has_shock else further)["residual × friends' prediction"] = residual * of_friends[people, None]
    for name, column in covariates.items():
        leading[f"residual × {name}"] = residual * column[people, None]
    for name, column in levels_of({"number of friends": network.degrees.astype(np.float64)}).items():
        further[f"residual × {name}"] = residual * column[people, None]

    further[outcome] = height
    has_friends = (network.degrees > 0)[people, None]
    for threshold in _THRESHOLDS:
        further[f"high, with friends at most {threshold:.0%}"] = height * (shares[:, None] <= threshold) * has_friends
        further[f"low, with friends at least {1 - threshold:.0%}"] = (1 - height) * (shares[:, None] >= 1 - threshold)

    of_groups = _spread_of_groups(places, expected)
    names = ["spread between groups"] * bool(len(of_groups)) + [*leading, *further]
    values = np.zeros((places.starts[-1], len(names)))
    by_level = values[: len(people) * places.actions].reshape(len(people), places.actions, -1)
    for name, column in (leading | further).items():
        by_level[:, :, names.index(name)] = column
    values[len(values) - len(of_groups) :, 0] = of_groups
    return Table(names, values, min(len(names) - len(further), MOST_LEADING))


def _expected_actions(network: Network, places: Places, means: Floats) -> Floats:
    """Roughly, as shares of the highest action. `means` has the mean best response at each level."""
    firsts = places.starts[: len(network)] // places.actions
    expected = np.full(len(network), 0.5)
    for _ in range(_ROUNDS):
        expected = np.interp(firsts + network.mean(expected) * places.steps, np.arange(len(means)), means)
    return expected


def _spread_of_groups(places: Places, expected: Floats) -> Floats:
    """For each place of a group: about how many standard deviations its total is from what is expected."""
    sizes = np.diff(places.group_starts)
    if not len(sizes):
        return np.empty(0)
    starts = places.starts[len(expected) :]
    groups = np.repeat(np.arange(len(sizes)), np.diff(starts))
    totals = (np.arange(starts[0], starts[-1]) - starts[groups]) / (places.actions - 1)
    centres = np.add.reduceat(expected, places.group_starts[:-1])
    return np.hypot(1.0, 2 * (totals - centres[groups]) / np.sqrt(sizes[groups])) - 1
