"""What a worker receives, once, to build a job's tester."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from raysearch.inference.tester import Tester
from raysearch.job.settings import TestSettings
from raysearch.models.loading import ModelRecipe
from raysearch.models.protocol import Block, Model
from raysearch.montecarlo.survey import Survey
from raysearch.problem.targets import JobTargets, TargetsRecipe


@dataclass(frozen=True)
class TesterRecipe:
    """Plain data that another process can turn into the same tester."""

    __test__ = False
    model: ModelRecipe
    blocks: Sequence[Block]
    settings: TestSettings
    seed: int
    start: Mapping[str, float]
    survey: Survey | None = None
    targets: TargetsRecipe | None = None  # if each gets a test of its own

    def build(self) -> Tester:
        """Load the model, and make its tester."""
        return self.with_model(self.model.build())

    def with_model(self, model: Model) -> Tester:
        """The tester of a model that is loaded already."""
        targets = JobTargets(self.targets, model, self.blocks, self.seed) if self.targets else None
        return Tester(model, self.blocks, self.settings, self.seed, self.start, self.survey, targets)
