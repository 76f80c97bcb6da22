"""All equilibria of a network at once, as a sum of small parts that can be chosen apart from each other.

Dominance decides most people. The others fall into *clumps* that no link joins. A clump's equilibria are listed, each
with the places of its people and of the decided ones who heed only it. Anybody else whose place is open is *loose*: it
may have any place that its bounds allow, whatever the others have. That can only widen the sums' ranges.
"""

from typing import NamedTuple

import numpy as np

from raysearch.models.networks.equilibria import (
    ANY_TOTAL,
    Bounds,
    Game,
    Responses,
    confine,
    enqueue,
    game_of,
    narrow,
    response,
)
from raysearch.models.networks.network import Pools
from raysearch.models.networks.places import Places, first_total, level_of, place_of
from raysearch.support.arrays import Flags, Ints
from raysearch.support.compiled import kernel, larger, smaller, zero

OPEN = -1  # in place of a sure place
_NONE, _SEVERAL = -1, -2  # clumps
_MOST_EQUILIBRIA = 32  # of one clump
_MOST_SPLITS = 128  # in the search for them
_MOST_IN_A_CLUMP, _MOST_IN_A_GROUP = 40, 1000  # undecided people
_TOO_MANY = -1


class Lists(NamedTuple):
    """Lists of places, laid end to end. List k belongs to `owners[k]`, which is a sample and a row, as one number."""

    places: Ints
    starts: Ints
    owners: Ints
    filled: Ints  # how many lists there are so far, as an array of one number

    @classmethod
    def with_room(cls, lists: int, places: int) -> "Lists":
        """Memory that is never written costs nothing."""
        starts = np.empty(lists + 1, dtype=np.int64)
        starts[0] = 0
        return cls(np.empty(places, dtype=np.int64), starts, np.empty(lists, dtype=np.int64), np.zeros(1, np.int64))

    def trimmed(self) -> "Lists":
        """Without the room that is left."""
        count = self.filled[0]
        starts = self.starts[: count + 1].copy()
        return Lists(self.places[: starts[-1]].copy(), starts, self.owners[:count].copy(), self.filled)


class Parts(NamedTuple):
    """The places that several samples allow. A *row* is a person, or a group that has places."""

    sure: Ints  # (samples, rows), and OPEN for the rows that are in the lists
    loose: Lists  # for each loose row, the places of which it has one
    equilibria: Lists  # for each equilibrium of a clump, its people's places. The clump's first person owns it
    silent: Ints  # for each sample, how many people are in clumps that have no equilibrium


def parts_of(pools: Pools, places: Places, bounds: Bounds, responses: Responses | None, has_one: Flags) -> Parts:
    """`has_one` says which samples are sure to have an equilibrium. Without `responses`, all who are open are loose."""
    samples, people = bounds.low.shape
    rows = len(places.starts) - 1
    undecided = int(np.count_nonzero(bounds.low < bounds.high))
    parts = Parts(
        np.empty((samples, rows), dtype=np.int64),
        Lists.with_room(samples * rows, samples * int(places.starts[-1])),
        Lists.with_room(_MOST_EQUILIBRIA * undecided, _MOST_EQUILIBRIA * samples * people * bool(undecided)),
        np.zeros(samples, dtype=np.int64),
    )
    unknown = Responses(np.empty((samples, 0, 0), dtype=np.int64), np.empty((samples, 0), dtype=np.int64))
    _fill(pools, places, bounds, responses or unknown, has_one, parts)
    return parts._replace(loose=parts.loose.trimmed(), equilibria=parts.equilibria.trimmed())


@kernel(allocates=True)
def _fill(pools: Pools, places: Places, bounds: Bounds, responses: Responses, has_one: Flags, parts: Parts) -> None:
    samples, people = bounds.low.shape
    rows = parts.sure.shape[1]
    open_people = np.empty(people, dtype=np.int64)
    for sample in range(samples):
        game = game_of(responses, bounds, sample)
        sure = parts.sure[sample]
        count = 0
        for person in range(people):
            pool = pools.of_person[person]
            if game.low[person] == game.high[person] and game.least[pool] == game.most[pool]:
                level = level_of(places, person, game.least[pool] - pools.own * game.low[person])
                sure[person] = place_of(places, person, level, game.low[person])
            else:
                sure[person] = OPEN
                open_people[count] = person
                count += 1
        _add_groups(places, game, sure, parts.loose, sample * rows)
        if not count:
            continue

        is_listed = np.zeros(people, dtype=np.bool_)
        if len(game.signs):
            first = sample * rows
            own = open_people[:count]
            parts.silent[sample] = _add_clumps(pools, places, game, own, parts.equilibria, first, is_listed)
        for person in open_people[:count]:
            if not is_listed[person]:
                _add_loose(pools, places, game, person, has_one[sample], parts.loose, sample * rows + person)


@kernel(inline=True)
def _close(lists: Lists, end: int, owner: int) -> None:
    """End the list that is being written."""
    lists.owners[lists.filled[0]] = owner
    lists.filled[0] += 1
    lists.starts[lists.filled[0]] = end


@kernel(inner=True)
def _add_groups(places: Places, game: Game, sure: Ints, loose: Lists, first_owner: int) -> None:
    for group in range(len(places.group_starts) - 1):
        row = len(game.low) + group
        least = most = places.starts[row]
        for person in range(places.group_starts[group], places.group_starts[group + 1]):
            least += game.low[person]
            most += game.high[person]
        sure[row] = least if least == most else OPEN
        if least < most:
            end = loose.starts[loose.filled[0]]
            for place in range(least, most + 1):
                loose.places[end] = place
                end += 1
            _close(loose, end, first_owner + row)


@kernel(inner=True)
def _add_loose(pools: Pools, places: Places, game: Game, person: int, responds: bool, loose: Lists, owner: int) -> None:
    """Where there may be no equilibrium, nobody can be taken to play a best response."""
    pool = pools.of_person[person]
    least = game.least[pool] - pools.own * game.low[person]
    most = game.most[pool] - pools.own * game.high[person]
    end = loose.starts[loose.filled[0]]
    for level in range(level_of(places, person, least), level_of(places, person, most) + 1):
        low = game.low[person]
        high = game.high[person]
        if responds:
            to_first = response(game, person, larger(least, first_total(places, person, level)))
            to_last = response(game, person, smaller(most, first_total(places, person, level + 1) - 1))
            low = smaller(to_first, to_last)
            high = larger(to_first, to_last)
        for action in range(low, high + 1):
            loose.places[end] = place_of(places, person, level, action)
            end += 1
    _close(loose, end, owner)


@kernel(inline=True)
def _root(parents: Ints, person: int) -> int:
    while parents[person] != person:
        parents[person] = parents[parents[person]]
        person = parents[person]
    return person


@kernel(inline=True)
def _join(parents: Ints, one: int, other: int) -> None:
    one = _root(parents, one)
    other = _root(parents, other)
    parents[larger(one, other)] = smaller(one, other)


@kernel(allocates=True, inner=True)
def _clump_of_each(pools: Pools, game: Game, open_people: Ints) -> Ints:
    """By open person: the first person of the clump that it is in or heeds, or _SEVERAL."""
    parents = np.empty(len(game.low), dtype=np.int64)
    readers = np.full(len(game.least), _NONE, dtype=np.int64)  # an undecided one of each pool
    for person in open_people:
        parents[person] = person
        if game.low[person] < game.high[person]:
            readers[pools.of_person[person]] = person
    for person in open_people:
        if game.low[person] < game.high[person]:
            for place in range(pools.counting_starts[person], pools.counting_starts[person + 1]):
                if readers[pools.counting[place]] != _NONE:
                    _join(parents, person, readers[pools.counting[place]])

    of_pool = np.full(len(game.least), _NONE, dtype=np.int64)
    for person in open_people:
        if game.low[person] < game.high[person]:
            clump = _root(parents, person)
            for place in range(pools.counting_starts[person], pools.counting_starts[person + 1]):
                pool = pools.counting[place]
                of_pool[pool] = clump if of_pool[pool] == _NONE or of_pool[pool] == clump else _SEVERAL
    found = np.empty(len(open_people), dtype=np.int64)
    for place in range(len(open_people)):
        found[place] = of_pool[pools.of_person[open_people[place]]]
    return found


@kernel(allocates=True, inner=True)
def _add_clumps(
    pools: Pools, places: Places, game: Game, open_people: Ints, equilibria: Lists, first_owner: int, is_listed: Flags
) -> int:
    """List each clump that is small enough, and mark its people. Returns how many have no equilibrium."""
    clumps = _clump_of_each(pools, game, open_people)
    # Each clump's people form a chain.
    first_in = np.full(len(game.low), _NONE, dtype=np.int64)
    following = np.empty(len(game.low), dtype=np.int64)
    for place in range(len(open_people) - 1, -1, -1):
        if clumps[place] != _SEVERAL:
            following[open_people[place]] = first_in[clumps[place]]
            first_in[clumps[place]] = open_people[place]

    limit = _MOST_IN_A_GROUP if pools.own else _MOST_IN_A_CLUMP
    members = np.empty(len(open_people), dtype=np.int64)
    undecided = np.empty(len(open_people), dtype=np.int64)
    stack = np.empty((_MOST_SPLITS + 2, 2, smaller(limit, len(open_people))), dtype=np.int64)
    silent = 0
    for clump in open_people:
        size = count = 0
        person = first_in[clump]
        while person != _NONE:
            members[size] = person
            size += 1
            if game.low[person] < game.high[person]:
                undecided[count] = person
                count += 1
            person = following[person]
        if not 0 < count <= limit:
            continue
        known = equilibria.filled[0]
        found = _search(pools, places, game, undecided[:count], members[:size], stack, equilibria, first_owner + clump)
        if found > 0:
            for person in members[:size]:
                is_listed[person] = True
        else:
            equilibria.filled[0] = known
            silent += count * (found == 0)
    return silent


@kernel(inner=True)
def _save(game: Game, people: Ints, saved: Ints) -> int:
    """Returns the place of the first of the people who is undecided, if any is."""
    first = _NONE
    for place in range(len(people) - 1, -1, -1):
        saved[0, place] = game.low[people[place]]
        saved[1, place] = game.high[people[place]]
        if saved[0, place] < saved[1, place]:
            first = place
    return first


@kernel(inner=True)
def _restore(pools: Pools, game: Game, people: Ints, saved: Ints) -> None:
    for place in range(len(people)):
        confine(pools, game, people[place], saved[0, place], saved[1, place])


@kernel(inner=True)
def _search(
    pools: Pools, places: Places, game: Game, people: Ints, members: Ints, stack: Ints, equilibria: Lists, owner: int
) -> int:
    """Add a clump's equilibria, by splitting one person's bounds and narrowing the others'. Returns their number.

    A group's total is tried first, since that leaves few people a choice.
    """
    group = pools.of_person[people[0]]
    first = game.least[group] if pools.own else ANY_TOTAL
    last = game.most[group] if pools.own else ANY_TOTAL
    at_first = stack[len(stack) - 1]
    _save(game, people, at_first)
    found = splits = 0
    for total in range(first, last + 1):
        _restore(pools, game, people, at_first)
        enqueue(game, group)
        waiting = 0
        while found != _TOO_MANY:
            if narrow(pools, game, total):
                place = _save(game, people, stack[waiting])
                if found == _MOST_EQUILIBRIA or splits == _MOST_SPLITS:
                    found = _TOO_MANY
                elif place == _NONE:
                    _add_equilibrium(pools, places, game, members, equilibria, owner)
                    found += 1
                else:  # go on with this person's least action, and keep its others for later
                    action = game.low[people[place]]
                    stack[waiting, 0, place] = action + 1
                    waiting += 1
                    splits += 1
                    confine(pools, game, people[place], action, action)
                    continue
            if not waiting:
                break
            waiting -= 1
            _restore(pools, game, people, stack[waiting])
    _restore(pools, game, people, at_first)
    narrow(pools, game, ANY_TOTAL + zero())  # it only empties the queue
    return found


@kernel(inner=True)
def _add_equilibrium(pools: Pools, places: Places, game: Game, members: Ints, equilibria: Lists, owner: int) -> None:
    end = equilibria.starts[equilibria.filled[0]]
    for person in members:
        action = game.low[person]
        level = level_of(places, person, game.least[pools.of_person[person]] - pools.own * action)
        equilibria.places[end] = place_of(places, person, level, action)
        end += 1
    _close(equilibria, end, owner)
