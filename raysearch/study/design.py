"""A study file, and the cells that it crosses."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, FiniteFloat

from raysearch.errors import InputError
from raysearch.inference.tester import Tester, resolve_settings
from raysearch.job.categories import add_dummies
from raysearch.job.data import read_table
from raysearch.job.reading import JobSource, read_settings, validate
from raysearch.job.settings import (
    Categories,
    Count,
    DataSettings,
    EstimateSettings,
    ModelSettings,
    ParameterSettings,
    Section,
    Seed,
    TestSettings,
)
from raysearch.models.loading import load_model
from raysearch.models.trial import try_model
from raysearch.models.user_code import Code, find_code
from raysearch.models.view import Law, Layout
from raysearch.montecarlo.stopping import require_enough_draws
from raysearch.problem.blocks import canonical_blocks
from raysearch.problem.fingerprint import fingerprint, portable
from raysearch.problem.incomplete import complete_part
from raysearch.problem.parameters import parameter_space, require_known, whole_theta
from raysearch.study.coverage import CovererRecipe
from raysearch.study.replication import Cell, Replicator, ReplicatorRecipe

_MOST_FOR_THE_ADVERSARY = 3000


class StudySettings(Section):
    """A study file's `[study]`."""

    replications: Count = 1000
    levels: list[Annotated[float, Field(gt=0, lt=1)]] = []
    n: list[Annotated[Count, Field(ge=2, le=100_000)]] = []
    designs: Annotated[list[dict[str, FiniteFloat | bool]], Field(min_length=1)] = [{}]
    selections: Annotated[list[Literal["uniform", "worst", "worst_moments"]], Field(min_length=1)] = ["uniform"]
    truth: dict[str, Annotated[list[FiniteFloat], Field(min_length=1)]] = {}
    variants: Annotated[dict[str, dict[str, Any]], Field(min_length=1)] = {"test": {}}
    method: Literal["test", "estimate"] | None = None
    sample: str | None = None
    covers: dict[str, Annotated[list[FiniteFloat], Field(min_length=1)]] | None = None


class StudyFile(Section):
    """A whole study file."""

    seed: Seed = 0
    data: DataSettings | None = None
    model: ModelSettings
    categorical: Categories = None
    test: TestSettings = TestSettings()
    estimate: EstimateSettings | None = None
    parameters: dict[str, ParameterSettings] = {}
    study: StudySettings = StudySettings()


class Study:
    """A study file with its model built and its cells listed."""

    def __init__(self, source: JobSource, overrides: Iterable[str] = ()) -> None:
        self.file = file = read_settings(StudyFile, source, overrides)
        table = read_table(file.data) if file.data else None
        self._table = table and complete_part(table, file.data, file.model, file.categorical)
        model, model_recipe = load_model(file.model, add_dummies(self._table, file.categorical))
        law = Law(model)
        if law.interacts:
            raise InputError(
                "A study draws independent observations, and people on a network are not. Call `raysearch.simulate` "
                "and `raysearch.test` in a loop."
            )
        space = parameter_space(law, file.parameters)
        self.null = dict(space.values)
        self._parameters = space.to_settings()
        blocks = canonical_blocks(Layout(model), self._table) if self._table else []
        self.levels = sorted(set(file.study.levels)) or [round(1 - file.test.alpha, 12)]
        self.recipe = ReplicatorRecipe(model_recipe, blocks, self.null, self.levels, file.seed)
        study = file.study
        available = sum(map(len, blocks))
        sizes = study.n or [available]
        if not all(sizes) or (blocks and max(sizes) > available):
            raise InputError(
                "Give study.n: sample sizes, none above the number of observations in [data] if there is one."
            )
        if blocks and study.designs != [{}]:
            raise InputError(
                "The study has both [data] and study.designs, and covariates come from one. Remove the other."
            )
        truths = [dict(zip(study.truth, values, strict=True)) for values in itertools.product(*study.truth.values())]
        shared = file.test.model_dump(exclude_unset=True)
        variants = {
            name: validate(TestSettings, shared | keys, "The study", f"study.variants.{name}.")
            for name, keys in study.variants.items()
        }
        self.cells = [
            Cell(size, design, selection, whole_theta(law, space, truth, "study.truth"), name, variants[name])
            for size, design, selection, truth, name in itertools.product(
                sizes, study.designs, study.selections, truths, variants
            )
        ]
        self.estimates = study.method == "estimate"
        self._sample = _find_sample(study.sample)
        if self.estimates:
            self._check_estimates(space.names)
        elif study.sample or study.covers or file.estimate:
            raise InputError('study.sample, study.covers and [estimate] are for study.method = "estimate". Set that.')
        else:
            self._check(Replicator(model, self.recipe))

    def coverer_recipe(self) -> CovererRecipe:
        """For a study of estimates."""
        file = self.file
        settings = file.estimate or EstimateSettings()
        return CovererRecipe(self.recipe, file.parameters, settings, file.study.covers or {}, self._sample)

    def _check_estimates(self, free: Sequence[str]) -> None:
        study = self.file.study
        require_known(study.covers or {}, free, "study.covers")
        if not free:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Free one.")
        if self.file.estimate and not study.sample:
            raise InputError("The model simulates no clusters or weights. Draw data that have them, in study.sample.")
        if study.sample and (self._table or study.truth or study.selections != ["uniform"]):
            raise InputError("study.sample draws whole samples. Remove [data], study.truth and study.selections.")
        coverer = self.coverer_recipe().build()
        for cell in self.cells:
            coverer.sample(cell, 0).check_health()

    def _check(self, replicator: Replicator) -> None:
        for cell in self.cells:
            if cell.settings.coverage == "each":
                raise InputError("A study measures the joint test of a whole θ. Remove test.coverage = 'each'.")
            blocks = replicator.covariate_blocks(cell, np.random.default_rng(0))
            settings = resolve_settings(cell.settings, replicator.law, blocks)
            for level in self.levels:
                require_enough_draws(settings.model_copy(update={"alpha": round(1 - level, 12)}))
            try_model(replicator.law, cell.truth, blocks, settings)
            if settings.uses_moments:
                Tester(replicator.law, blocks, settings, 0).try_features(self.null)
            if (
                cell.selection == "worst"
                and settings.reference != "exact"
                and max(map(len, blocks)) > _MOST_FOR_THE_ADVERSARY
            ):
                raise InputError(
                    f"The worst selection takes blocks of up to {_MOST_FOR_THE_ADVERSARY:,}. Lower study.n."
                )

    def description(self) -> dict[str, Any]:
        """The resolved study and a fingerprint of its inputs, for a manifest."""
        job = portable(self.file.model_dump(mode="json", exclude_none=True))
        job["parameters"] = self.null
        job["study"]["order"] = [*self.file.study.truth, *self.file.study.variants]  # it numbers the cells
        if self.estimates:
            job["parameters"] = self._parameters
        return {"job": job, "fingerprint": fingerprint(self._table, self.recipe.blocks)}


def _find_sample(reference: str | None) -> tuple[Code, str] | None:
    if reference is None:
        return None
    where, _, name = reference.rpartition(":")
    module, code = find_code(where, "study.sample") if where else (None, None)
    if code is None or not callable(getattr(module, name, None)):
        raise InputError('study.sample names no function. Give "file.py:name", for def name(size, rng).')
    return code, name
