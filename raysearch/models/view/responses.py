"""From a model's `best_response` to the totals at which it changes."""

from collections.abc import Callable

import numpy as np

from raysearch.errors import InputError
from raysearch.models.networks.equilibria import NEVER, Responses
from raysearch.support.arrays import Ints

# From rows, and the total of each one's friends, to their actions
Respond = Callable[[Ints | slice, Ints], Ints]


def found_by_bisection(respond: Respond, greatest: Ints, samples: int, actions: int, name: str) -> Responses:
    """The rows are the people of each sample in turn, and `greatest` has each person's greatest total."""
    greatest = np.tile(greatest, samples)
    every = slice(None)
    to_none = respond(every, 0 * greatest)
    to_all = respond(every, greatest)
    signs = np.sign(to_all - to_none)
    cuts = np.empty((len(signs), actions - 1), dtype=np.int64)
    for action in range(1, actions):
        is_always = np.minimum(to_none, to_all) >= action
        cuts[:, action - 1] = np.where(is_always, -NEVER, NEVER)
        rows = np.flatnonzero(~is_always & (np.maximum(to_none, to_all) >= action))
        # In signed totals, the response falls short of the action at `short`, and reaches it at `enough`.
        short = np.minimum(signs[rows] * greatest[rows], 0)
        enough = np.maximum(signs[rows] * greatest[rows], 0)
        while (enough - short > 1).any():
            middle = (short + enough + 1) // 2
            reaches = respond(rows, np.abs(middle)) >= action
            enough = np.where(reaches, middle, enough)
            short = np.where(reaches, short, middle)
        cuts[rows, action - 1] = enough

    # From sample to sample, each person is tried at each of its totals in turn.
    totals = np.add(*np.divmod(np.arange(len(signs)), len(signs) // samples)) % (greatest + 1)
    if not np.array_equal(respond(every, totals), ((signs * totals)[:, None] >= cuts).sum(axis=1)):
        raise InputError(
            f"{name} both rises and falls as `peers` grows, or depends on the other rows or on chance. Make it "
            "monotone for each row, and take every random number from u. For another kind of game, write `predict_all`."
        )
    return Responses(cuts.reshape(samples, -1, actions - 1), signs.reshape(samples, -1))
