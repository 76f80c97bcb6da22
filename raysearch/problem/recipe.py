"""What a worker receives, once, to build a job's tester or its estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from raysearch.estimation.estimator import Estimator
from raysearch.estimation.sample import Survey
from raysearch.inference.tester import Tester
from raysearch.job.settings import ParameterSettings, TestSettings
from raysearch.models.loading import ModelRecipe
from raysearch.models.protocol import Block, Model
from raysearch.problem.parameters import parameter_space
from raysearch.problem.targets import JobTargets, TargetsRecipe
from raysearch.quantities.definitions import Quantity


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

    def build(self) -> Estimator:
        """Load the model, and make its estimator."""
        return self.with_model(self.model.build())

    def with_model(self, model: Model) -> Estimator:
        """The estimator of a model that is loaded already."""
        space = parameter_space(model, self.parameters)
        return Estimator(model, self.blocks, self.survey, space, self.quantities, self.omitted, self.data)


@dataclass(frozen=True)
class TesterRecipe:
    """Plain data that another process can turn into the same tester."""

    __test__ = False
    model: ModelRecipe
    blocks: Sequence[Block]
    settings: TestSettings
    seed: int
    start: Mapping[str, float]
    targets: TargetsRecipe | None = None  # if each gets a test of its own
    estimator: EstimatorRecipe | None = None

    def build(self) -> Tester:
        """Load the model, and make its tester."""
        return self.with_model(self.model.build())

    def with_model(self, model: Model) -> Tester:
        """The tester of a model that is loaded already."""
        targets = JobTargets(self.targets, model, self.blocks, self.seed) if self.targets else None
        estimator = self.estimator.with_model(model) if self.estimator else None
        return Tester(model, self.blocks, self.settings, self.seed, self.start, targets, estimator)
