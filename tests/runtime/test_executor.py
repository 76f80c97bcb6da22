import pytest

from raysearch.errors import NumericalError
from raysearch.inference import tasks
from raysearch.inference.result import TestResult
from raysearch.runtime import executor as executors
from raysearch.runtime import shared_test
from raysearch.runtime.executor import Executor
from raysearch.runtime.worker import Failure, Lost, Reply
from raysearch.transport.statistic import TransportStatistic
from tests.helpers.fake_pool import FakePool
from tests.helpers.jobs import CROWDED, example_problem


@pytest.fixture(autouse=True)
def every_test_is_shared(monkeypatch):
    monkeypatch.setattr(executors, "FIRST_SLICE_SECONDS", 0.0)
    monkeypatch.setattr(executors, "SLICE_SECONDS", 0.0)
    monkeypatch.setattr(shared_test, "_LEAST_SECONDS", 1e-9)
    monkeypatch.setattr(shared_test, "_SETUPS_A_HELPER", 0)


def finish(executor):
    finished = {}
    while executor:
        finished |= {done.then: done.value for done in executor.step(0)}
    return finished


@pytest.mark.parametrize("statistic", ["transport", "both"])
@pytest.mark.parametrize("stopping", ["exact", "none", "betting"])
@pytest.mark.parametrize(
    ("name", "size", "at", "moved"), [("airline", 40, CROWDED, "mc_constant"), ("interval", 30, {}, "constant")]
)
def test_spreading_draws_over_workers_changes_nothing(statistic, stopping, name, size, at, moved):
    problem = example_problem(name, size, at=at, test={"statistic": statistic, "stopping": stopping, "draws": 150})
    thetas = [problem.theta({moved: problem.theta()[moved] + shift}) for shift in (0.0, 0.04, 1.0)]
    pool = FakePool(problem.recipe(), workers=6, loss_rate=0.15)
    executor = Executor(pool)
    for number, theta in enumerate(thetas):
        executor.test(number, theta)
    for number, test in finish(executor).items():
        assert TestResult.of({}, test.tally, 0) == TestResult.of({}, problem.tester.test(thetas[number]), 0)
    assert len({worker for worker, function in pool.calls if function == "continue_test"}) > (stopping != "betting") * 3


def test_a_failure_in_draws_that_the_decision_never_needed_does_not_count(monkeypatch):
    problem = example_problem("interval", 30, test={"draws": 999})
    needed, batch = problem.tester.test(problem.theta()).draws, TransportStatistic._batch

    def failing_from(first):
        def fails(self, draws):
            if draws.start >= first:
                raise NumericalError("overflow")
            return batch(self, draws)

        monkeypatch.setattr(TransportStatistic, "_batch", fails)
        monkeypatch.setattr(shared_test.SharedTest, "_likely_needed", lambda self: 999 - self._unassigned)
        executor = Executor(FakePool(problem.recipe(), workers=8))
        executor.test(0, problem.theta())
        return finish(executor)[0]

    assert 32 < needed < 900
    assert failing_from(needed).tally.draws == needed
    assert failing_from(32) == Failure("overflow")


def test_idle_workers_help_a_test_before_they_screen():
    problem = example_problem("interval", 30, test={"draws": 999, "stopping": "none"})
    executor = Executor(pool := FakePool(problem.recipe(), workers=4))
    executor.test("test", problem.theta())
    executor.step(0)
    for number in range(8):
        executor.call(number, tasks.screen, problem.theta())
    assert len(finish(executor)) == 9
    assert [function for _, function in pool.calls[:5]] == ["begin_test"] + ["continue_test"] * 4


def test_a_task_that_keeps_killing_workers_ends_as_a_failure():
    class Deadly(FakePool):
        def replies(self, timeout):
            worker, _, _, tag = self.running.pop()
            self.idle.append(worker)
            return [Reply(worker, tag, Lost("OutOfMemoryError"), 0.0)]

    problem = example_problem("interval", 30)
    executor = Executor(pool := Deadly(problem.recipe()))
    executor.test(0, problem.theta())
    assert "OutOfMemoryError" in finish(executor)[0].message
    assert len(pool.calls) == executors.MOST_LOSSES
