"""One replication of a study of estimates: draw a sample, estimate, and see which values its intervals cover."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysearch.commands.plans import TaskRunner
from raysearch.errors import ModelError, NumericalError
from raysearch.estimation.estimator import Estimator
from raysearch.estimation.procedure import Procedure
from raysearch.estimation.sample import Survey
from raysearch.job.frames import table_of
from raysearch.job.settings import EstimateSettings, ParameterSettings
from raysearch.models import calls
from raysearch.models.user_code import Code
from raysearch.problem.blocks import canonical_blocks
from raysearch.problem.parameters import parameter_space
from raysearch.problem.survey import read_survey, repeated_by_counts
from raysearch.results.estimate import Estimate
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe


@dataclass(frozen=True)
class CovererRecipe:
    """What a worker receives, once, for a study of estimates."""

    replicator: ReplicatorRecipe
    parameters: Mapping[str, ParameterSettings]
    settings: EstimateSettings
    covers: Mapping[str, Sequence[float]]  # for a parameter that is not here, its true value
    sample: tuple[Code, str] | None  # a function that draws the data, in place of the model

    def build(self) -> "Coverer":
        """Load the model and the function."""
        return Coverer(self.replicator.build(), self)


class Coverer:
    """Estimates on a cell's samples."""

    def __init__(self, replicator: Replicator, recipe: CovererRecipe) -> None:
        self._replicator = replicator
        self._recipe = recipe
        self.levels = recipe.replicator.levels
        self._space = parameter_space(replicator.law, recipe.parameters)
        self._sample: Callable[..., Any] | None = recipe.sample and getattr(recipe.sample[0].load(), recipe.sample[1])

    def sample(self, cell: Cell, replication: int) -> Estimator:
        """The estimator for the data of one replication."""
        law = self._replicator.law
        omitted = cell.settings.omit_features
        if self._sample is None:
            blocks = [cached.block for cached in self._replicator.simulate(cell, replication).blocks]
            return Estimator(law, blocks, Survey.simple(blocks), self._space, omitted=omitted)
        rng = np.random.default_rng((self._recipe.replicator.seed, cell.size, replication))
        data = calls.guarded(lambda _: self._sample(cell.size, rng, **cell.design), {})  # type: ignore[misc]
        table = table_of(data, "What study.sample returned")
        settings = self._recipe.settings
        blocks = repeated_by_counts(table, settings, canonical_blocks(self._replicator.layout, table))
        return Estimator(law, blocks, read_survey(table, settings, blocks), self._space, (), omitted, table.frame)

    def wanted(self, cell: Cell) -> list[tuple[str, float]]:
        """Each parameter with a value that its interval should cover."""
        covers = self._recipe.covers
        return [(name, value) for name in self._space.names for value in covers.get(name, [cell.truth[name]])]

    def estimate(self, estimator: Estimator) -> Estimate:
        """In this process."""
        procedure = Procedure(estimator, [self._space.values])
        return Estimate(TaskRunner.here(estimator).follow(procedure.plan()))


def cover(coverer: Coverer, number: int, cell: Cell, replications: Sequence[int]) -> list[dict[str, Any]]:
    """A row for each replication, level and value. A failure neither covers a value nor misses it."""
    rows = []
    for replication in replications:
        key: dict[str, Any] = {"cell": number, "replication": replication}
        try:
            estimator = coverer.sample(cell, replication)
            began = time.process_time()
            found = coverer.estimate(estimator)
            key["seconds"] = time.process_time() - began
        except (NumericalError, ModelError) as error:
            found = None
            key["error"] = str(error)
        for level in coverer.levels:
            intervals = None if found is None else found.intervals(level)
            for name, value in coverer.wanted(cell):
                row = key | {"level": level, "parameter": name, "value": value}
                if intervals is not None:
                    lower, upper = intervals.loc[name, ["lower", "upper"]]
                    row |= {"accepted": bool(lower <= value <= upper), "lower": lower, "upper": upper}
                rows.append(row)
    return rows
