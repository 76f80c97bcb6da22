"""Built-in models under transport, with so few free parameters that a grid of full tests gives their projections."""

import itertools

import numpy as np

from tests.helpers import forms
from tests.helpers.jobs import example_job, simulate

TEST = {"statistic": "transport", "draws": 99}


def _example(name, size, free):
    job = example_job(name, test=TEST)
    given = job.get("parameters", {})
    held = {key: {"fixed": value} for key, value in job["truth"].items() if key not in free}
    return job | {"parameters": given | held}, simulate(name, size)


def _brackets():
    job = forms.bracket_job(TEST, cut_points=forms.CUTS)
    held = {name: {"fixed": forms.BRACKET_TRUTH[name]} for name in ("b", "sigma")}
    return job | {"parameters": job["parameters"] | held}, forms.bracket_data(80)


MODELS = {
    "interval": lambda: _example("interval", 60, ["constant", "slope"]),
    "bracket": _brackets,
    "entry": lambda: _example("entry", 600, ["A_constant", "A_hub_A", "A_rival"]),
    "airline": lambda: _example("airline", 60, ["demand_constant", "mc_constant"]),
}


def true_projections(problem, lower, upper, points):
    """The least and greatest accepted value of each parameter, as (2, parameters).

    A grid of about so many `points` covers the box from `lower` to `upper`. Two finer grids then cover the cells around
    each extreme.
    """
    space = problem.space

    def accepted(low, high, count):
        axes = np.linspace(np.maximum(low, space.lower), np.minimum(high, space.upper), count).T
        grid = [np.array(point) for point in itertools.product(*axes)]
        return [point for point in grid if problem.tester.test(space.theta(point)).accepted]

    count = round(points ** (1 / space.dimension))
    inside, cell = accepted(lower, upper, count), (upper - lower) / (count - 1)
    for size in (cell, cell / 3):
        for place, pick in itertools.product(range(space.dimension), (min, max)):
            extreme = pick(inside, key=lambda point, place=place: point[place])
            inside += accepted(extreme - size, extreme + size, 7)
    return np.array([np.min(inside, axis=0), np.max(inside, axis=0)])
