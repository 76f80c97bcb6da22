"""One replication: simulate data at the true θ, and test the null on them."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysearch.errors import InputError, ModelError, NumericalError
from raysearch.inference.stopping import Tally
from raysearch.inference.tester import Tester, resolve_settings
from raysearch.job.settings import TestSettings
from raysearch.models import calls
from raysearch.models.loading import ModelRecipe
from raysearch.models.predictions import as_listed
from raysearch.models.protocol import Block, Model, Theta
from raysearch.study.selection import uniform_selection, worst_selection
from raysearch.transport.geometry import cost_matrix


@dataclass(frozen=True)
class Cell:
    size: int
    design: Mapping[str, Any]
    selection: str
    truth: Theta
    variant: str
    settings: TestSettings


@dataclass(frozen=True)
class ReplicatorRecipe:
    model: ModelRecipe
    blocks: Sequence[Block]  # to take covariates from; empty where the model simulates them
    null: Theta
    levels: Sequence[float]
    seed: int

    def build(self) -> "Replicator":
        return Replicator(self.model.build(), self)


class Replicator:
    def __init__(self, model: Model, recipe: ReplicatorRecipe) -> None:
        self.model, self.recipe = model, recipe

    def covariate_blocks(self, cell: Cell, rng: np.random.Generator) -> list[Block]:
        """Blocks in canonical order whose outcomes are still to be drawn."""
        if not self.recipe.blocks:
            x = np.asarray(self.model.simulate_covariates(cell.size, rng, **cell.design), dtype=np.float64)
            if x.shape != (cell.size, len(self.model.covariates)):
                raise InputError(f"simulate_covariates gave shape {x.shape}. Give a column for each of `covariates`.")
            return [
                Block("all", x, np.zeros((cell.size, len(self.model.outcomes))), self.model.shocks).in_canonical_order()
            ]
        sizes = [len(block) for block in self.recipe.blocks]
        kept = np.split(rng.permutation(sum(sizes)) < cell.size, np.cumsum(sizes)[:-1])
        return [
            replace(block, covariates=block.covariates[rows], outcomes=np.zeros_like(block.outcomes[rows]))
            for block, rows in zip(self.recipe.blocks, kept, strict=True)
            if rows.any()
        ]

    def simulate(self, cell: Cell, replication: int) -> Tester:
        """The test on simulated data. Cells of one size share their random numbers, so that they compare closely."""
        model, rng = self.model, np.random.default_rng((self.recipe.seed, cell.size, replication))
        seed, blocks = int(rng.integers(2**62)), self.covariate_blocks(cell, rng)
        settings = resolve_settings(cell.settings, model, blocks)
        draw = rng.standard_normal if model.shock_distribution == "normal" else rng.random
        shocks = [draw((len(block), block.shocks)) for block in blocks]
        # The adversary may know the reference points and the weights. It cannot know the draws.
        known = Tester(model, blocks, settings, seed).at(self.recipe.null) if cell.selection == "worst" else None
        for place, block in enumerate(blocks):
            prediction = calls.predict(model, cell.truth, block.covariates, shocks[place], block.outcomes.shape[1])
            if known is not None and len((sets := as_listed(prediction)).outcomes) > len(block):
                rows, row_masses, columns = known.blocks[place].sides(sets)
                outcomes = worst_selection(sets, cost_matrix(rows, columns), row_masses, rng)
            else:
                outcomes = uniform_selection(prediction, rng)
            blocks[place] = replace(block, outcomes=outcomes).in_canonical_order()
        return Tester(model, blocks, settings, seed)

    def decide(self, tester: Tester) -> list[bool]:
        """Whether the null is accepted at each level. The levels share their draws."""
        evaluation = tester.at(self.recipe.null)
        stopping = "betting" if tester.settings.stopping == "betting" else "exact"
        tallies = [
            Tally(
                tester.settings.model_copy(update={"alpha": round(1 - level, 12), "stopping": stopping}),
                evaluation.statistic,
            )
            for level in self.recipe.levels
        ]
        for draw in evaluation.draws(tallies[0], range(tester.settings.draws)):
            for tally in tallies:
                if tally.accepted is None:
                    tally.add(draw)
            if all(tally.accepted is not None for tally in tallies):
                break
        return [bool(tally.accepted) for tally in tallies]


def replicate(replicator: Replicator, number: int, cell: Cell, replications: Sequence[int]) -> list[dict[str, Any]]:
    """A row for each replication and level. A failure is neither an acceptance nor a rejection."""
    rows = []
    for replication in replications:
        levels, outcome = replicator.recipe.levels, dict[str, Any]()
        try:
            tester = replicator.simulate(cell, replication)
            began = time.process_time()
            decisions: Sequence[bool | None] = replicator.decide(tester)
            outcome["seconds"] = time.process_time() - began
        except (NumericalError, ModelError) as error:
            decisions, outcome["error"] = [None] * len(levels), str(error)
        key = {"cell": number, "replication": replication}
        rows += [
            key | outcome | {"level": level, "accepted": kept} for level, kept in zip(levels, decisions, strict=True)
        ]
    return rows
