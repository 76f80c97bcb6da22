"""A statistic that has only the shared interface can test, screen and be diagnosed."""

import math

from raysearch.inference import tasks
from raysearch.inference.diagnosis import diagnose
from raysearch.inference.statistics import STATISTICS, Kind
from raysearch.inference.tester import Tester
from raysearch.montecarlo.randomness import Purpose
from raysearch.montecarlo.screen import Calibration, Misses
from raysearch.montecarlo.stopping import Draw
from raysearch.problem import Problem
from tests.helpers.own_models import line_data, own_job


class MeanOutcome:
    """It rejects a θ that predicts too little."""

    batch_size = 1

    def __init__(self, design, theta):
        (self.model, (self.cached,)), self.theta = design, theta
        self.statistic = float(self.cached.block.outcomes.mean())

    def draws(self, tally, draws):
        for number in draws:
            shocks = self.cached.shocks(Purpose.DRAW, range(number, number + 1))
            worst = float(self.model.predict(self.theta, self.cached.x, shocks, 1).upper.mean())
            yield Draw(worst >= tally.statistic, worst, False, 0)

    def misses(self):
        return Misses.of((), [1 + self.statistic - self.theta["a"]])

    def calibration(self):
        return Calibration(self.misses().margin)


def test_it_needs_only_to_be_listed(monkeypatch):
    monkeypatch.setitem(STATISTICS, "mean", Kind(lambda model, blocks, _: (model, blocks), MeanOutcome))
    problem = Problem(own_job("Line", slack=0.1), line_data())
    tester = Tester(problem.law, problem.blocks, problem.job.test.model_copy(update={"statistic": "mean"}), 0)
    right, wrong = (tasks.begin_test(tester, problem.theta({"a": a}), "mean", math.inf) for a in (0.3, -2))
    assert (right.tally.accepted, wrong.tally.accepted) == (True, False)
    assert right.calibration.margin < 0 < wrong.calibration.margin
    assert diagnose(tester, problem.theta())["name"] == "mean"
