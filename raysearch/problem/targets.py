"""A job's targets, as a test that aims at each of them needs to know them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysearch.errors import RaysearchError
from raysearch.job.settings import ParameterSettings
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.problem.parameters import parameter_space
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.measuring import bounds_function
from raysearch.support.arrays import Floats


@dataclass(frozen=True)
class TargetsRecipe:
    """Plain data from which any process builds the same `JobTargets`."""

    parameters: Mapping[str, ParameterSettings]
    combinations: Mapping[str, Mapping[str, float]]
    quantities: Sequence[Quantity]


class JobTargets:
    """The free parameters, combinations and quantities, in that order. See `montecarlo.targets.Targets`."""

    def __init__(self, recipe: TargetsRecipe, law: Law, blocks: Sequence[Block], seed: int) -> None:
        self._space = space = parameter_space(law, recipe.parameters)
        self.names = [*space.names, *recipe.combinations, *(quantity.name for quantity in recipe.quantities)]
        self.bounds = space.lower, space.upper
        self._weights = np.array(
            [*np.eye(space.dimension), *(space.linear(w)[0] for w in recipe.combinations.values())]
        )
        # A quantity's function may read the outcomes, and a test's weights must not depend on them.
        blank = [replace(block, outcomes=np.zeros_like(block.outcomes)) for block in blocks]
        self._functions = [bounds_function(quantity, law, blank, seed) for quantity in recipe.quantities]

    def point(self, theta: Theta) -> Floats:
        """θ's free parameters."""
        return self._space.point(theta)

    def moved(self, theta: Theta, change: Floats) -> Theta:
        """θ with its free parameters changed by so much, or by the largest feasible share of that."""
        space = replace(self._space, values=theta)
        point = self.point(theta)
        return space.theta(space.along(point, change, space.cut(point, change, 0.0, 1.0)))

    def values(self, theta: Theta) -> Floats:
        """Of the targets, up to a constant each. A quantity that has a range gives its middle."""
        values = list(self._weights @ self.point(theta))
        for function in self._functions:
            try:
                values.append(sum(function(theta)) / 2)
            except RaysearchError:
                values.append(np.nan)
        return np.array(values)
