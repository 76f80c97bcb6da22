"""One replication: simulate data at the true θ, and test the null on them."""

import itertools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from raysearch.errors import ModelError, NumericalError
from raysearch.inference.statistics import Part, Statistic, parts_of
from raysearch.inference.tester import Tester, resolve_settings
from raysearch.job.settings import TestSettings
from raysearch.models.loading import ModelRecipe
from raysearch.models.predictions import Discrete, Interval, Listed, as_listed, uniform_selection
from raysearch.models.protocol import Block, Model, Theta
from raysearch.models.view import Law, Layout
from raysearch.moments.rows import RowStatistic
from raysearch.montecarlo.stopping import Tally
from raysearch.solvers.geometry import cost_matrix
from raysearch.study.moment_adversary import worst_for_moments
from raysearch.study.selection import worst_selection
from raysearch.support.arrays import Floats


@dataclass(frozen=True)
class Cell:
    """One setting of a study, which is replicated many times."""

    size: int
    design: Mapping[str, Any]
    selection: str
    truth: Theta
    variant: str
    settings: TestSettings


@dataclass(frozen=True)
class ReplicatorRecipe:
    """What a worker receives, once, to build a study's replicator."""

    model: ModelRecipe
    blocks: Sequence[Block]  # to take covariates from; empty where the model simulates them
    null: Theta
    levels: Sequence[float]
    seed: int

    def build(self) -> "Replicator":
        """Load the model, and make its replicator."""
        return Replicator(self.model.build(), self)


class Replicator:
    """Simulates a cell's data, and tests the null on them."""

    def __init__(self, model: Model, recipe: ReplicatorRecipe) -> None:
        self.layout = Layout(model)
        self.law = Law(model)
        self.recipe = recipe

    def covariate_blocks(self, cell: Cell, rng: np.random.Generator) -> list[Block]:
        """Blocks in canonical order whose outcomes are still to be drawn."""
        if not self.recipe.blocks:
            return [self.layout.simulated_block(cell.size, rng, **cell.design).in_canonical_order()]
        sizes = [len(block) for block in self.recipe.blocks]
        kept = np.split(rng.permutation(sum(sizes)) < cell.size, np.cumsum(sizes)[:-1])
        return [
            replace(block, outcomes=np.zeros_like(block.outcomes)).subset(rows)
            for block, rows in zip(self.recipe.blocks, kept, strict=True)
            if rows.any()
        ]

    def simulate(self, cell: Cell, replication: int) -> Tester:
        """The test on simulated data. Cells of one size share their random numbers, so that they compare closely."""
        law = self.law
        rng = np.random.default_rng((self.recipe.seed, cell.size, replication))
        seed = int(rng.integers(2**62))
        blocks = self.covariate_blocks(cell, rng)
        settings = resolve_settings(cell.settings, law, blocks)
        shocks = law.shocks_of_blocks(blocks, rng)
        predictions = [
            law.predict(cell.truth, block.covariates, own, block.outcomes.shape[1])
            for block, own in zip(blocks, shocks, strict=True)
        ]
        outcomes = self._select(cell.selection, predictions, Tester(law, blocks, settings, seed), rng)
        blocks = [
            replace(block, outcomes=own).in_canonical_order() for block, own in zip(blocks, outcomes, strict=True)
        ]
        return Tester(law, blocks, settings, seed)

    def _select(
        self,
        selection: str,
        predictions: Sequence[Listed | Discrete | Interval],
        known: Tester,
        rng: np.random.Generator,
    ) -> list[Floats]:
        """An adversary may know the reference points, features and weights of `known`. It cannot know the draws."""
        if selection == "worst_moments":
            return worst_for_moments(cast(RowStatistic, known.moments_at(self.recipe.null)), predictions)
        outcomes = []
        for place, prediction in enumerate(predictions):
            if selection == "worst" and len((sets := as_listed(prediction)).outcomes) >= len(sets.starts):
                rows, row_masses, columns = known.transport_at(self.recipe.null).blocks[place].sides(sets)
                outcomes.append(worst_selection(sets, cost_matrix(rows, columns), row_masses, rng))
            else:
                outcomes.append(uniform_selection(prediction, rng))
        return outcomes

    def _parts_by_level(self, tester: Tester) -> list[list[Part]]:
        stopping = "betting" if tester.settings.stopping == "betting" else "exact"
        return [
            parts_of(tester.settings.model_copy(update={"alpha": round(1 - level, 12), "stopping": stopping}))
            for level in self.recipe.levels
        ]

    def first_statistic(self, tester: Tester) -> float:
        """The observed value of the first statistic that `decide` uses."""
        return tester.statistic(self._parts_by_level(tester)[0][0].name, self.recipe.null).statistic

    def decide(self, tester: Tester) -> list[bool]:
        """Whether the null is accepted at each level. The levels share their draws."""
        parts = self._parts_by_level(tester)
        accepted = [True] * len(parts)
        for name in dict.fromkeys(part.name for own in parts for part in own):  # an earlier part can spare a later
            due = {k: part for k, own in enumerate(parts) for part in own if part.name == name and accepted[k]}
            if due:
                statistic = tester.statistic(name, self.recipe.null)
                tallies = [Tally(part.settings, statistic.statistic) for part in due.values()]
                _draw_until_decided(statistic, tallies)
                for level, tally in zip(due, tallies, strict=True):
                    accepted[level] = bool(tally.accepted)
        return accepted


def _draw_until_decided(statistic: Statistic, tallies: Sequence[Tally]) -> None:
    """Each draw is computed once, when the first tally needs it."""
    draws = statistic.draws(tallies[0], range(tallies[0].settings.draws))
    for tally, shared in zip(tallies, itertools.tee(draws, len(tallies)), strict=True):
        tally.add_all(shared)


def replicate(replicator: Replicator, number: int, cell: Cell, replications: Sequence[int]) -> list[dict[str, Any]]:
    """A row for each replication and level. A failure is neither an acceptance nor a rejection."""
    rows = []
    for replication in replications:
        levels = replicator.recipe.levels
        outcome = dict[str, Any]()
        try:
            tester = replicator.simulate(cell, replication)
            began = time.process_time()
            decisions: Sequence[bool | None] = replicator.decide(tester)
            outcome["seconds"] = time.process_time() - began
            outcome["statistic"] = replicator.first_statistic(tester)
        except (NumericalError, ModelError) as error:
            decisions = [None] * len(levels)
            outcome["error"] = str(error)
        key = {"cell": number, "replication": replication}
        rows += [
            key | outcome | {"level": level, "accepted": kept} for level, kept in zip(levels, decisions, strict=True)
        ]
    return rows
