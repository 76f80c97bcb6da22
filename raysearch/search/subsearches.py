"""Running several small searches side by side, so that each stage has work for many workers."""

import functools
from collections.abc import Callable, Generator, Iterable, Mapping

from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Stage

# A subsearch yields the rays of its next stage, and is sent their evaluations. No two share an aim and a piece.
# It may yield a function for rays that are dear to plan. That is skipped when they are stored, and is sent nothing.
Due = list[Ray] | Callable[[], list[Ray]]
Subsearch = Generator[Due, History, None]


class Subsearches:
    """The subsearches under way, and the history that they have all added to."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._due: dict[Subsearch, Due] = {}

    def __bool__(self) -> bool:
        return bool(self._due)

    def add(self, subsearch: Subsearch) -> Subsearch:
        """Have the subsearch join from the next stage on."""
        if (rays := next(subsearch, None)) is not None:
            self._due[subsearch] = rays
        return subsearch

    def stage(self, round: int) -> Generator[Stage, History, None]:
        """One stage of every subsearch."""
        due, self._due = self._due, {}
        before = len(self.history)
        if any(due.values()):
            self.history = yield Stage(round, functools.partial(_rays_of, due))
        latest = self.history[before:]
        rows: dict[tuple[str, int], list[int]] = {}
        for row, key in enumerate(zip(latest.aim.tolist(), latest.piece.tolist(), strict=True)):
            rows.setdefault(key, []).append(row)
        for subsearch, own in due.items():
            keys = set() if callable(own) else {(ray.aim, ray.piece) for ray in own}
            own_rows = sorted(row for key in keys for row in rows.get(key, []))
            try:
                self._due[subsearch] = subsearch.send(latest[own_rows])
            except StopIteration:
                continue

    def finish(self, round: int, subsearches: Iterable[Subsearch]) -> Generator[Stage, History, None]:
        """Add these subsearches, and run stages until they have ended. Other subsearches go along."""
        awaited = [self.add(subsearch) for subsearch in subsearches]
        while any(subsearch in self._due for subsearch in awaited):
            yield from self.stage(round)


def _rays_of(due: Mapping[Subsearch, Due]) -> list[Ray]:
    """Full tests go first: they take longest, and screens fill in around them."""
    rays = [ray for own in due.values() for ray in (own() if callable(own) else own)]
    return sorted(rays, key=lambda ray: (ray.screens, -ray.length))
