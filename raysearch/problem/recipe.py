"""What a worker receives, once, to build a job's tester or its estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from raysearch.estimation.estimator import Estimator
from raysearch.estimation.sample import Survey
from raysearch.inference.tester import Tester
from raysearch.job.settings import ParameterSettings, TestSettings
from raysearch.models.loading import ModelRecipe
from raysearch.models.protocol import Block
from raysearch.models.view import Law
from raysearch.problem.parameters import parameter_space
from raysearch.problem.targets import JobTargets, TargetsRecipe
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.measuring import Quantities


@dataclass(frozen=True)
class EstimatorRecipe:
    """Plain data that another process can turn into the same estimator."""

    model: ModelRecipe
    blocks: Sequence[Block]
    survey: Survey
    parameters: Mapping[str, ParameterSettings]
    quantities: Sequence[Quantity]
    omitted: Sequence[str]
    data: pd.DataFrame | None  # for a model of `Inequalities`

    def with_law(self, law: Law) -> Estimator:
        """The estimator of a model that is loaded already."""
        space = parameter_space(law, self.parameters)
        return Estimator(law, self.blocks, self.survey, space, self.quantities, self.omitted, self.data)


@dataclass(frozen=True)
class TesterRecipe:
    """Plain data that another process can turn into the same tester."""

    __test__ = False
    estimator: EstimatorRecipe
    settings: TestSettings
    seed: int
    start: Mapping[str, float]
    targets: TargetsRecipe | None  # if each gets a test of its own

    def with_law(self, law: Law) -> "JobTester":
        """The tester of a model that is loaded already."""
        return JobTester(self, law)


class JobTester(Tester):
    """The state of a run's worker: the job's test, and beside it the job's estimator and quantities."""

    def __init__(self, recipe: TesterRecipe, law: Law) -> None:
        blocks = recipe.estimator.blocks
        seed = recipe.seed
        targets = JobTargets(recipe.targets, law, blocks, seed) if recipe.targets else None
        super().__init__(law, blocks, recipe.settings, seed, recipe.start, targets)
        self.estimator = recipe.estimator.with_law(law)
        self.quantities = Quantities(recipe.estimator.quantities, law, blocks, seed)
