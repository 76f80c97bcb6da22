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
from raysearch.models.inequalities import observed_rows
from raysearch.models.predictions import as_listed
from raysearch.models.protocol import Theta
from raysearch.models.trial import nearby
from raysearch.models.view import Law
from raysearch.models.view.network import NetworkLaw, predict_sample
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
    def of(cls, recipe: TesterRecipe | EstimatorRecipe, law: Law, start: Theta) -> "RecipeWithProof":
        """With the numbers of this process's own `law`."""
        theta = next(nearby(law, start, np.random.default_rng(0), _STEP), start)
        return cls(recipe, theta, _numbers(_inputs(recipe), law, theta))

    def build(self) -> Any:
        """Load the model, compare it, and make the state."""
        inputs = _inputs(self.recipe)
        law = Law(inputs.model.build())
        for name, numbers in _numbers(inputs, law, self.theta).items():
            if name in self.expected and not are_close(self.expected[name], numbers):
                raise ModelError(
                    f"A worker's copy of {name} gives other numbers than the driver's, at "
                    f"{calls.describe(self.theta)}. If a Numba kernel reads a global that has changed, define the "
                    "kernel again. Otherwise give all machines the same files and libraries."
                )
        return self.recipe.with_law(law)


def _inputs(recipe: TesterRecipe | EstimatorRecipe) -> EstimatorRecipe:
    return recipe.estimator if isinstance(recipe, TesterRecipe) else recipe


def _numbers(inputs: EstimatorRecipe, law: Law, theta: Theta) -> dict[str, Floats]:
    """What each function gives, by its name. A failure is left for the work to meet and report."""
    numbers = {}
    with contextlib.suppress(RaysearchError):
        for method, values in _of_law(inputs, law, theta):
            numbers[f"{law.name}.{method}"] = values
    quantities = Quantities(inputs.quantities, law, inputs.blocks, seed=0)
    for name in quantities.names:
        measured = quantities.measure(name, theta)
        if measured.error is None:
            numbers[f"the quantity '{name}'"] = np.array([measured.lower, measured.upper])
    return numbers


def _of_law(inputs: EstimatorRecipe, law: Law, theta: Theta) -> Iterator[tuple[str, Floats]]:
    block = max(inputs.blocks, key=len)
    if law.states_moments:
        assert inputs.data is not None
        yield "inequalities", law.stated_moments(theta, observed_rows(inputs.data, block)).values[:_ROWS]
        return
    if law.interacts:
        shocks = law.standard_shocks(np.random.default_rng(0), len(block), block.shocks)
        yield "best_response", as_listed(predict_sample(law, theta, block, shocks)).outcomes
        yield "features", NetworkLaw(law, block).table(theta).values[:_ROWS]
        return
    rows = np.linspace(0, len(block) - 1, _ROWS).astype(int)
    x = block.covariates[rows]
    y = block.outcomes[rows]
    shocks = law.standard_shocks(np.random.default_rng(0), _ROWS, block.shocks)
    yield "predict", as_listed(law.predict(theta, x, shocks, y.shape[1])).outcomes
    if law.has_probabilities:
        yield "probabilities", law.probabilities(theta, x)[1]
    if law.has_log_likelihood:
        yield "log_likelihood", law.log_likelihood(theta, x, y)
    if law.has_inverse:
        box = law.invert(theta, x, y, block.shocks)
        yield "invert", np.hstack([box.lower, box.upper])
    if law.has_features:
        yield "features", law.with_covariates([x]).features(theta, x, y).values
