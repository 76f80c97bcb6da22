"""Running several small searches side by side, so that each stage has work for many workers."""

from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator

from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.search.schedule import Stage

# A subsearch yields the rays of its next stage, and is sent their evaluations. No two share an aim and a piece.
Subsearch = Generator[list[Ray], History, None]


class Subsearches:
    """The subsearches under way, and the history that they have all added to."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._due: dict[Subsearch, list[Ray]] = {}

    def __bool__(self) -> bool:
        return bool(self._due)

    def __iter__(self) -> Iterator[Subsearch]:
        return iter(self._due)

    def add(self, subsearch: Subsearch) -> Subsearch:
        """Have the subsearch join from the next stage on, unless it has already."""
        if subsearch not in self._due and (rays := next(subsearch, None)) is not None:
            self._due[subsearch] = rays
        return subsearch

    def stage(self, round: int) -> Generator[Stage, History, None]:
        """One stage of every subsearch. Full tests go first: they take longest, and screens fill in around them."""
        due, self._due, before = self._due, {}, len(self.history)
        if rays := sorted((ray for own in due.values() for ray in own), key=lambda ray: ray.screens):
            self.history = yield Stage(round, rays)
        latest = self.history[before:]
        rows = defaultdict(list)
        for row, key in enumerate(zip(latest.aim.tolist(), latest.piece.tolist(), strict=True)):
            rows[key].append(row)
        for subsearch, own in due.items():
            try:
                self._due[subsearch] = subsearch.send(latest[rows[own[0].aim, own[0].piece] if own else []])
            except StopIteration:
                continue

    def finish(self, round: int, subsearches: Iterable[Subsearch]) -> Generator[Stage, History, None]:
        """Add these subsearches, and run stages until they have ended. Other subsearches go along."""
        awaited = [self.add(subsearch) for subsearch in subsearches]
        while any(subsearch in self._due for subsearch in awaited):
            yield from self.stage(round)
