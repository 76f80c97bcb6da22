"""What a worker receives, once, to build a job's tester."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from raysearch.inference.tester import Tester
from raysearch.job.settings import TestSettings
from raysearch.models.loading import ModelRecipe
from raysearch.models.protocol import Block
from raysearch.montecarlo.survey import Survey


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

    def build(self) -> Tester:
        """Load the model, and make its tester."""
        return Tester(self.model.build(), self.blocks, self.settings, self.seed, self.start, self.survey)
