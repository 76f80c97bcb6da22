"""Compiled bounds on the equilibria of a game on a network, and the way to one of them.

Each person's best response is a step function of the total of its friends' actions. Arrays have the samples first.
"""

from typing import NamedTuple

import numpy as np

from raysearch.models.networks.network import Pools
from raysearch.support.arrays import Flags, Floats, Ints
from raysearch.support.compiled import kernel, larger, smaller, zero

NEVER = 2**40  # a cut that no total reaches
ANY_TOTAL = -1
_MOST_ROUNDS = 100  # of best responses, which can go in a circle


class Responses(NamedTuple):
    """A person's best response to a total t is the number of its `cuts` that its sign times t reaches."""

    cuts: Ints  # (samples, people, actions − 1)
    signs: Ints  # (samples, people): 1 for a complement, −1 for a substitute, and 0 if friends do not matter


class Bounds(NamedTuple):
    """Each person's least and greatest action, and each pool's least and greatest total."""

    low: Ints
    high: Ints
    least: Ints
    most: Ints


class Game(NamedTuple):
    """One sample, with the pools whose totals have changed since their readers last responded."""

    cuts: Ints
    signs: Ints
    low: Ints
    high: Ints
    least: Ints
    most: Ints
    queue: Ints  # a ring, with room for every pool and one more
    is_queued: Flags
    ends: Ints  # how many pools have left the queue, and how many have joined it


@kernel(allocates=True)
def binary_cuts(alone: Floats, slopes: Floats) -> tuple[Ints, Ints]:
    """The `Responses` of people who choose 1 when `alone` + slope·total ≥ 0."""
    samples, people = alone.shape
    cuts = np.empty((samples, people, 1), dtype=np.int64)
    signs = np.empty((samples, people), dtype=np.int64)
    for sample in range(samples):
        for person in range(people):
            slope = slopes[person]
            signs[sample, person] = (slope > 0) - (slope < 0)
            cut = -alone[sample, person] / larger(abs(slope), 1e-300)
            cuts[sample, person, 0] = int(np.ceil(smaller(larger(cut, -1.0 * NEVER), 1.0 * NEVER)))
    return cuts, signs


@kernel(allocates=True, inner=True)
def game_of(responses: Responses, bounds: Bounds, sample: int) -> Game:
    """It changes the `bounds` in place."""
    pools = bounds.least.shape[1]
    room = 1
    while room <= pools:
        room *= 2
    return Game(
        responses.cuts[sample],
        responses.signs[sample],
        bounds.low[sample],
        bounds.high[sample],
        bounds.least[sample],
        bounds.most[sample],
        np.empty(room, dtype=np.int64),
        np.zeros(pools, dtype=np.bool_),
        np.zeros(2, dtype=np.int64),
    )


@kernel(inline=True)
def response(game: Game, person: int, total: int) -> int:
    """The best one."""
    action = 0
    for step in range(game.cuts.shape[1]):
        action += game.signs[person] * total >= game.cuts[person, step]
    return action


@kernel(inline=True)
def enqueue(game: Game, pool: int) -> None:
    """Unless it is in the queue. A branch on that would be mispredicted half of the time."""
    game.queue[game.ends[1] & (len(game.queue) - 1)] = pool
    game.ends[1] += not game.is_queued[pool]
    game.is_queued[pool] = True


@kernel(inline=True)
def confine(pools: Pools, game: Game, person: int, low: int, high: int) -> None:
    """Give a person new bounds, and pass the change on to the pools that count it."""
    change_of_low = low - game.low[person]
    change_of_high = high - game.high[person]
    if change_of_low or change_of_high:
        game.low[person] = low
        game.high[person] = high
        for place in range(pools.counting_starts[person], pools.counting_starts[person + 1]):
            pool = pools.counting[place]
            game.least[pool] += change_of_low
            game.most[pool] += change_of_high
            enqueue(game, pool)


@kernel(inner=True)
def narrow(pools: Pools, game: Game, total: int) -> bool:
    """Remove actions that are no best response to anything within the bounds, until none is left to remove.

    Returns False if that leaves somebody no action. Unless `total` is ANY_TOTAL, the one group that is in the queue
    must have that total.
    """
    while game.ends[0] < game.ends[1]:
        pool = game.queue[game.ends[0] & (len(game.queue) - 1)]
        game.ends[0] += 1
        game.is_queued[pool] = False
        if total != ANY_TOTAL and not game.least[pool] <= total <= game.most[pool]:
            return False
        for person in range(pools.reader_starts[pool], pools.reader_starts[pool + 1]):
            low = game.low[person]
            high = game.high[person]
            if total == ANY_TOTAL:
                to_least = response(game, person, game.least[pool] - pools.own * low)
                to_most = response(game, person, game.most[pool] - pools.own * high)
                low = larger(low, smaller(to_least, to_most))
                high = smaller(high, larger(to_least, to_most))
            else:
                while low <= high and response(game, person, total - low) != low:
                    low += 1
                while low <= high and response(game, person, total - high) != high:
                    high -= 1
            if low > high:
                return False
            confine(pools, game, person, low, high)
    return True


@kernel(allocates=True)
def undominated(pools: Pools, responses: Responses) -> Bounds:
    """What iterated dominance leaves. Among complements, its two ends are the least and the greatest equilibrium."""
    samples, people, top = responses.cuts.shape
    count = len(pools.sizes)
    bounds = Bounds(
        np.zeros((samples, people), dtype=np.int64),
        np.full((samples, people), top, dtype=np.int64),
        np.zeros((samples, count), dtype=np.int64),
        np.empty((samples, count), dtype=np.int64),
    )
    for sample in range(samples):
        game = game_of(responses, bounds, sample)
        for pool in range(count):
            game.most[pool] = top * pools.sizes[pool]
            enqueue(game, pool)
        narrow(pools, game, ANY_TOTAL + zero())
    return bounds


@kernel(allocates=True)
def settle(pools: Pools, responses: Responses, bounds: Bounds, starts: Ints) -> None:
    """Narrow the `bounds` to the actions at which best responses come to rest, from those in `starts`.

    People first only raise their actions, and then only lower them. Among complements that ends in an equilibrium, and
    among substitutes with mutual links it does once it is repeated.
    """
    undecided = np.empty(starts.shape[1], dtype=np.int64)
    for sample in range(len(starts)):
        game = game_of(responses, bounds, sample)
        count = 0
        for person in range(len(undecided)):
            if game.low[person] < game.high[person]:
                undecided[count] = person
                count += 1
                confine(pools, game, person, starts[sample, person], starts[sample, person])
        direction = 1
        turns = 0
        quiet_sweeps = 0
        while quiet_sweeps < 2 and turns < 2 * _MOST_ROUNDS:
            quiet_sweeps += 1
            for person in undecided[:count]:
                action = game.low[person]
                best = response(game, person, game.least[pools.of_person[person]] - pools.own * action)
                if direction * (best - action) > 0:
                    confine(pools, game, person, best, best)
                    quiet_sweeps = 0
            if quiet_sweeps:
                direction = -direction
                turns += 1
