"""A worker proves that its copy of the user's code computes what the driver's does.

The two can differ without any error. Numba, for one, freezes a global when it compiles a kernel, so a notebook's kernel
may hold another value than the one that a worker compiles from the same source.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysearch.errors import ModelError, RaysearchError
from raysearch.models import calls
from raysearch.models.inequalities import Inequalities, observed_rows
from raysearch.models.predictions import as_listed
from raysearch.models.protocol import Model, Theta
from raysearch.models.trial import nearby
from raysearch.problem.recipe import EstimatorRecipe, TesterRecipe
from raysearch.quantities.measuring import Quantities
from raysearch.support.arrays import Floats
from raysearch.support.rounding import are_close

_ROWS = 500
_STEP = 0.05  # from the start, where a coefficient of 0 could hide a difference. The driver must survive that θ


@dataclass(frozen=True)
class RecipeWithProof:
    """Builds a worker's state from the `recipe`, if the model and the quantities give the `expected` numbers at θ."""

    recipe: TesterRecipe | EstimatorRecipe
    theta: Theta
    expected: dict[str, Floats]

    @classmethod
    def of(cls, recipe: TesterRecipe | EstimatorRecipe, model: Model, start: Theta) -> "RecipeWithProof":
        """With the numbers of this process's own `model`."""
        theta = next(nearby(model, start, np.random.default_rng(0), _STEP), start)
        return cls(recipe, theta, _numbers(_inputs(recipe), model, theta))

    def build(self) -> Any:
        """Load the model, compare it, and make the state."""
        inputs = _inputs(self.recipe)
        model = inputs.model.build()
        for name, numbers in _numbers(inputs, model, self.theta).items():
            if name in self.expected and not are_close(self.expected[name], numbers):
                raise ModelError(
                    f"A worker's copy of {name} gives other numbers than the driver's, at "
                    f"{calls.describe(self.theta)}. If a Numba kernel reads a global that has changed, define the "
                    "kernel again. Otherwise give all machines the same files and libraries."
                )
        return self.recipe.with_model(model)


def _inputs(recipe: TesterRecipe | EstimatorRecipe) -> EstimatorRecipe:
    return recipe.estimator if isinstance(recipe, TesterRecipe) else recipe


def _numbers(inputs: EstimatorRecipe, model: Model, theta: Theta) -> dict[str, Floats]:
    """What each function gives, by its name. A failure is left for the work to meet and report."""
    numbers = {}
    with contextlib.suppress(RaysearchError):
        for method, values in _of_model(inputs, model, theta):
            numbers[f"{type(model).__name__}.{method}"] = values
    quantities = Quantities(inputs.quantities, model, inputs.blocks, seed=0)
    for name in quantities.names:
        measured = quantities.measure(name, theta)
        if measured.error is None:
            numbers[f"the quantity '{name}'"] = np.array([measured.lower, measured.upper])
    return numbers


def _of_model(inputs: EstimatorRecipe, model: Model, theta: Theta) -> Iterator[tuple[str, Floats]]:
    block = max(inputs.blocks, key=len)
    if isinstance(model, Inequalities):
        assert inputs.data is not None
        yield "inequalities", calls.stated_moments(model, theta, observed_rows(inputs.data, block)).values[:_ROWS]
        return
    rows = np.linspace(0, len(block) - 1, _ROWS).astype(int)
    x, y = block.covariates[rows], block.outcomes[rows]
    shocks = calls.standard_shocks(model, np.random.default_rng(0), _ROWS, block.shocks)
    yield "predict", as_listed(calls.predict(model, theta, x, shocks, y.shape[1])).outcomes
    if model.provides("probabilities"):
        yield "probabilities", calls.probabilities(model, theta, x)[1]
    if model.provides("log_likelihood"):
        yield "log_likelihood", calls.log_likelihood(model, theta, x, y)
    if model.provides("invert"):
        box = calls.invert(model, theta, x, y, block.shocks)
        yield "invert", np.hstack([box.lower, box.upper])
    if model.provides("features"):
        yield "features", calls.features(calls.with_covariates(model, [x]), theta, x, y).values
