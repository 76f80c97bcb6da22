"""One replication of a study of estimates: draw a sample, estimate, and see which values its intervals cover."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from raysearch.commands.workers import TaskRunner, in_process
from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.estimation.procedure import Wanted, estimate, starts_for
from raysearch.inference.tester import Tester
from raysearch.job.settings import EstimateSettings, ParameterSettings
from raysearch.job.table import Table
from raysearch.models import calls
from raysearch.models.user_code import Code
from raysearch.montecarlo.survey import Survey
from raysearch.problem.blocks import canonical_blocks
from raysearch.problem.parameters import parameter_space
from raysearch.problem.survey import read_survey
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
        self._replicator, self._recipe, self.levels = replicator, recipe, recipe.replicator.levels
        self._space = parameter_space(replicator.model, recipe.parameters)
        self._sample: Callable[..., Any] | None = recipe.sample and getattr(recipe.sample[0].load(), recipe.sample[1])

    def sample(self, cell: Cell, replication: int) -> Tester:
        """The data of one replication."""
        if self._sample is None:
            return self._replicator.simulate(cell, replication)
        model, rng = (
            self._replicator.model,
            np.random.default_rng((self._recipe.replicator.seed, cell.size, replication)),
        )
        data = calls.guarded(lambda _: self._sample(cell.size, rng, **cell.design), {})  # type: ignore[misc]
        if not isinstance(data, pd.DataFrame):
            raise InputError(
                f"study.sample returned a {type(data).__name__}. Return a DataFrame of the model's columns."
            )
        blocks = canonical_blocks(model, table := Table(data))
        return Tester(model, blocks, cell.settings, 0, survey=read_survey(table, self._recipe.settings, blocks))

    def wanted(self, cell: Cell) -> list[tuple[str, float]]:
        """Each parameter with a value that its interval should cover."""
        covers = self._recipe.covers
        return [(name, value) for name in self._space.names for value in covers.get(name, [cell.truth[name]])]

    def estimate(self, tester: Tester) -> Estimate:
        """In this process."""
        blocks, space = [cached.block for cached in tester.blocks], self._space
        document = estimate(
            TaskRunner(in_process(tester)), Wanted(space, starts_for(tester.model, blocks, space, [space.start]))
        )
        clusters = (tester.survey or Survey.simple(blocks)).cluster_count
        return Estimate(document | {"observations": tester.size, "clusters": clusters})


def cover(coverer: Coverer, number: int, cell: Cell, replications: Sequence[int]) -> list[dict[str, Any]]:
    """A row for each replication, level and value. A failure neither covers a value nor misses it."""
    rows = []
    for replication in replications:
        key: dict[str, Any] = {"cell": number, "replication": replication}
        try:
            tester, began = coverer.sample(cell, replication), time.process_time()
            found = coverer.estimate(tester)
            key["seconds"] = time.process_time() - began
        except (NumericalError, ModelError) as error:
            found, key["error"] = None, str(error)
        for level in coverer.levels:
            intervals = None if found is None else found.intervals(level)
            for name, value in coverer.wanted(cell):
                row = key | {"level": level, "parameter": name, "value": value}
                if intervals is not None:
                    lower, upper = intervals.loc[name, ["lower", "upper"]]
                    row |= {"accepted": bool(lower <= value <= upper), "lower": lower, "upper": upper}
                rows.append(row)
    return rows
