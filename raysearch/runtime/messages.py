"""What the driver and its relay to Ray say to each other. Tasks and answers pass through it pickled."""

from typing import Any, NamedTuple


class Order(NamedTuple):
    """A call of one of the methods of `Actors`."""

    method: str
    arguments: tuple[Any, ...]


class Connected(NamedTuple):
    """The relay has reached Ray. A private Ray cannot do without any of its `vital_processes`, given by id."""

    vital_processes: list[int]


class Broken(NamedTuple):
    """The relay could not reach Ray, or cannot go on."""

    reason: str


class Capacity(NamedTuple):
    """The cluster's present size."""

    cpus: int


class Started(NamedTuple):
    """A worker is ready for its first task."""

    worker: int
    node: str


class Answered(NamedTuple):
    """A worker has finished its task, with this pickled value and CPU time."""

    worker: int
    answer: bytes


class Gone(NamedTuple):
    """A worker could not start, or has died on its task."""

    worker: int
    reason: str
    out_of_memory: bool
    would_recur: bool  # another start would fail in the same way
    with_its_node: bool


Event = Connected | Broken | Capacity | Started | Answered | Gone
