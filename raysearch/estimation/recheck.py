"""Whether an estimate's stored steps are still those of this model. Some are computed again."""

from collections.abc import Mapping, Sequence
from typing import Any

from raysearch.errors import RaysearchError
from raysearch.estimation import tasks
from raysearch.estimation.descent import Place
from raysearch.estimation.estimator import Anchor, End, Estimator
from raysearch.estimation.plans import Task
from raysearch.support.rounding import are_close


def are_current(
    estimator: Estimator, stored: Sequence[tuple[Task, Any]], checked: Mapping[str, tuple[float, float]]
) -> bool:
    """`stored` has tasks with their results, in the plan's order. The last of each kind is tried, for each end.

    A parameter's end is passed over if it lies between two values at which the model has been `checked` already.
    """

    def is_passed_over(task: Task, result: Any) -> bool:
        end = _end_of(task)
        if task.function is not tasks.climb or end is None or end.name not in checked:
            return False
        return checked[end.name][0] <= end.sign * result.place.height <= checked[end.name][1]

    latest = {(task.function, _end_of(task)): (task, result) for task, result in stored}
    latest = {key: pair for key, pair in latest.items() if not is_passed_over(*pair)}
    try:
        return all(_is_current(estimator, task, result) for task, result in latest.values())
    except RaysearchError:
        return False


def _end_of(task: Task) -> End | None:
    for argument in task.arguments:
        if isinstance(argument, tasks.Leg):
            return argument.end
        if isinstance(argument, End):
            return argument
    return None


def _is_current(estimator: Estimator, task: Task, result: Any) -> bool:
    """A descent is dear, and rounding can change its path. So only the place at which it ended is evaluated."""
    match task.function:
        case tasks.descend:
            return has_its_value(estimator, task.arguments[0], result)
        case tasks.climb:
            anchor, _, _, leg = task.arguments
            height = estimator.height(leg.end).at(result.place.point)
            return are_close(result.place.height, height) and has_its_value(estimator, anchor, result.place)
        case tasks.outlook:
            best, end = task.arguments
            return are_close(result.height, estimator.height(end).at(best.place.point))
        case tasks.verdict:  # beside a likelihood, only this uses the model's features
            again = tasks.verdict(estimator, *task.arguments)
            return are_close(_numbers_of(result), _numbers_of(again), unit=1.0)
    return True  # the others are at the place of a descent


def has_its_value(estimator: Estimator, anchor: Anchor, place: Place) -> bool:
    """Whether the criterion there is still what the place says."""
    assert place.misses is not None
    criterion = estimator.criterion(anchor)
    if len(place.misses) != len(criterion.noise):
        return False
    return are_close(place.value, criterion.value_at(estimator.space.theta(place.point), place.misses), unit=1.0)


def _numbers_of(verdict: tasks.Verdict) -> list[float]:
    columns = ("observed", "predicted_lower", "predicted_upper")
    return [verdict.no_equilibrium, *(row[column] for row in verdict.moments for column in columns)]
