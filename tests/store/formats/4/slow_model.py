"""A model whose every θ takes a set time, so that a test can interrupt a run of a known length."""

import os
import signal
import time

from raysearch import Interval, Model, Parameter


class Slow(Model):
    outcomes, covariates = ("y",), ("x",)

    def __init__(self, crashes_above: float = 1e9, dies_below: float = -1e9):
        self.parameters = {"a": Parameter(0.0), "b": Parameter(1.0)}
        self.crashes_above, self.dies_below, self.latest = crashes_above, dies_below, None

    def predict(self, theta, x, u):
        if theta != self.latest:
            self.latest = dict(theta)
            time.sleep(float(os.environ.get("SLOW_MODEL_SECONDS", "0")))
        if theta["a"] > self.crashes_above:
            raise ZeroDivisionError("made to crash")
        if theta["a"] < self.dies_below:
            os.kill(os.getpid(), signal.SIGKILL)
        mean = theta["a"] + theta["b"] * x[:, 0] + 0.3 * u[:, 0]
        return Interval(mean, mean)
