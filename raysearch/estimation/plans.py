"""An estimate is a plan: a generator that yields the tasks that are due, and is sent their results."""

from collections.abc import Callable, Generator, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from raysearch.support.arrays import Floats

Result = TypeVar("Result")
# An array in a task's result, which a folder keeps as JSON
Stored = Annotated[Floats, PlainValidator(np.array), PlainSerializer(np.ndarray.tolist)]


class Task(NamedTuple):
    """A function of `tasks`, with its arguments after the first."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


class Failed(NamedTuple):
    """The result of a task that raised."""

    message: str


Plan = Generator[list[Task], list[Any], Result]


def do(function: Callable[..., Result], *arguments: Any) -> Plan[Result | Failed]:
    """The plan of one task."""
    (result,) = yield [Task(function, arguments)]
    return result


def together(plans: Sequence[Plan[Result]], until: Callable[[], bool] = lambda: False) -> Plan[list[Result]]:
    """Follow several plans side by side, so that their tasks can run at once. Those cut short give None."""
    results: list[Any] = [None] * len(plans)
    answers: dict[int, Any] = dict.fromkeys(range(len(plans)))
    while answers:
        due: dict[int, list[Task]] = {}
        for number, answer in answers.items():
            try:
                due[number] = plans[number].send(answer)
            except StopIteration as ending:
                results[number] = ending.value
        if until():
            break
        done = iter((yield [task for tasks in due.values() for task in tasks]) if due else ())
        answers = {number: [next(done) for _ in tasks] for number, tasks in due.items()}
    return results
