"""What a job would do, and roughly what it would cost."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd
from threadpoolctl import threadpool_limits

from raysearch.inference import tasks
from raysearch.inference.costs import Costs, costs_at
from raysearch.inference.result import TestResult
from raysearch.inference.tester import Tester
from raysearch.models.protocol import Theta
from raysearch.problem import Problem
from raysearch.support.progress import clock

_SHOWN_BLOCKS = 12
_TEST_SECONDS = 10.0  # that the draws at the start values may take
# What a search typically takes for each end: tests, and screens beside those for each parameter.
_TESTS_AN_END = 5
_SCREENS_AN_END = 50
_SCREENS_AN_END_AND_PARAMETER = 3
_PLANNING_SECONDS = (4e-3, 1e-5)  # the driver's, for each screen: so much, and more for each pair of parameters
_MEASURED_SHARE = 0.7  # of the screens, at which quantities are computed
_COST_ON_A_RAY = 0.75  # of a test at the boundary, since the first steps of the paper's rays land far from it


@dataclass(frozen=True)
class Checkup:
    """What `raysearch.check` found. It prints as the command does.

    Attributes:
        read: A sentence on the data file and the columns that were read, and any notes on how.
        blocks: The number of observations in each block.
        parameters: Each parameter's start, bounds and scale, or its fixed value.
        settings: The test's main settings, with the defaults filled in.
        start: The test at the start values, or None if it would take too long for a check.
        test_seconds: The CPU time of a test near the region's boundary, where tests are dearest.
        screen_seconds: The CPU time of a screen, the cheap evaluation that steers the search.
        evaluations: The most tests and screens that the search may make, once it has a first point.
        search_seconds: A rough CPU time for the whole search. Under `both`, that is if the moments set every end.
        worker_bytes: The memory that each worker reserves.
        quantities: Each quantity's lower and upper bound at the start values.
        warnings: Doubts about the data, each with its rows.
        transport_end_seconds: Under `both`, a rough CPU time to add for each end that transport sets.

    Examples:
        >>> raysearch.check("job.toml").search_seconds > 0
        True
    """

    read: str
    blocks: pd.DataFrame
    parameters: pd.DataFrame
    settings: str
    start: TestResult | None
    test_seconds: float
    screen_seconds: float
    evaluations: int
    search_seconds: float
    worker_bytes: int
    quantities: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    transport_end_seconds: float | None = None

    def costs_text(self) -> str:
        """The part of the printed form that takes time to find out."""
        if self.start is None:
            start = ["The test at the start values is too long for a check. `raysearch test` makes it."]
        else:
            start = [f"At the start values, {self.start!r}"]
            start += [] if self.start.accepted else ["The run will first search for an accepted point."]
        for name, (lower, upper) in self.quantities.items():
            start.append(f"There, {name} is {lower:.4g}" + ("." if lower == upper else f" to {upper:.4g}."))
        search = [f"At most {self.evaluations:,} evaluations. Expect about {clock(self.search_seconds)} of CPU in all."]
        if self.transport_end_seconds is not None:
            each = clock(self.transport_end_seconds)
            search.append(f"If transport rejects what the moments allow, add {each} for each end that it sets.")
        return "\n".join(
            [
                *start,
                "",
                f"A test near the boundary takes about {clock(self.test_seconds)} of CPU, "
                f"and a screen (a rough test that steers the search) {clock(self.screen_seconds)}.",
                *search,
                f"Each worker reserves {self.worker_bytes / 1e9:.1f} GB of memory.",
            ]
        )

    def __repr__(self) -> str:
        return f"{_inputs_text(self.read, self.blocks, self.parameters, self.settings)}\n{self.costs_text()}"


def _inputs_text(read: str, blocks: pd.DataFrame, parameters: pd.DataFrame, settings: str) -> str:
    hidden = len(blocks) - _SHOWN_BLOCKS
    return "\n".join(
        [
            read,
            "",
            f"{blocks['observations'].sum():,} observations, by block:",
            blocks.head(_SHOWN_BLOCKS).to_string() + (f"\n... and {hidden:,} smaller ones" if hidden > 0 else ""),
            "",
            parameters.to_string(na_rep=""),
            "",
            settings,
        ]
    )


def check_problem(problem: Problem, show_inputs: Callable[[str], None] = lambda _: None) -> Checkup:
    """Try the model and time its test. `show_inputs` is told what was read, before any of that."""
    job = problem.job
    table = problem.table
    theta = problem.theta()
    problem.starts()
    sizes = pd.Series({block.name: len(block) for block in problem.blocks}).sort_values(ascending=False, kind="stable")
    keys = ("statistic", "coverage", "alpha", "draws", "stopping", "discrepancy", "reference")
    read = f"{table.source} ({table.description}): {len(table):,} rows; read the columns {', '.join(table.digests)}."
    inputs = (
        sizes.to_frame("observations"),
        _parameter_table(problem),
        ", ".join(f"{key} = {getattr(job.test, key)}" for key in keys),
    )
    show_inputs(_inputs_text(read, *inputs))  # the notes have been printed already
    with threadpool_limits(1):
        problem.try_model(theta)
        quantities, measuring = problem.try_quantities()
        problem.try_as_a_worker()
        costs = costs_at(problem.tester, theta)
        start = _test_if_quick(problem.tester, theta) if costs.least_test <= _TEST_SECONDS else None
    evaluations, search_seconds = _search_costs(problem, costs.test, costs.screen + _MEASURED_SHARE * measuring)
    return Checkup(
        "\n".join([read, *table.notes]),
        *inputs,
        start,
        costs.test,
        costs.screen,
        evaluations,
        search_seconds,
        problem.worker_bytes(),
        quantities,
        table.warnings,
        _transport_end_seconds(problem, costs),
    )


def _test_if_quick(tester: Tester, theta: Theta) -> TestResult | None:
    began = time.process_time()
    tally = tasks.begin_test(tester, theta, None, _TEST_SECONDS).tally
    return TestResult.of(theta, tally, time.process_time() - began) if tally.decides else None


def _parameter_table(problem: Problem) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(problem.space.to_settings(), "index").reindex(list(problem.theta()))
    return table[[key for key in ("start", "lower", "upper", "scale", "fixed", "same_as") if key in table]]


def _transport_end_seconds(problem: Problem, costs: Costs) -> float | None:
    if costs.later_screen is None or problem.job.search.method == "paper":
        return None
    return _screens_an_end(problem) * (costs.screen + costs.later_screen) + _TESTS_AN_END * costs.test


def _screens_an_end(problem: Problem) -> int:
    return _SCREENS_AN_END + _SCREENS_AN_END_AND_PARAMETER * problem.space.dimension


def _search_costs(problem: Problem, test_seconds: float, screen_seconds: float) -> tuple[int, float]:
    search = problem.job.search
    dimension = problem.space.dimension
    if search.method == "paper":
        evaluations = min((search.rounds or 0) * (search.rays or 0) * search.tests_per_ray, search.max_tests or 10**18)
        return evaluations, evaluations * _COST_ON_A_RAY * test_seconds
    evaluations = search.max_tests or 0
    ends = 2 * (len(problem.reported) + len(problem.quantities))
    screens = _screens_an_end(problem)
    screen_seconds += _PLANNING_SECONDS[0] + _PLANNING_SECONDS[1] * dimension**2
    share = min(evaluations / max(ends * (screens + _TESTS_AN_END), 1), 1.0)
    return evaluations, share * ends * (screens * screen_seconds + _TESTS_AN_END * test_seconds)
