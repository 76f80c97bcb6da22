"""A job joined with its data and model: validated, and ready to test or search."""

import functools
import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, ModelError, RaysearchError, suggestion
from raysearch.inference.tester import Tester, resolve_settings
from raysearch.job.data import read_table, with_named_index
from raysearch.job.reading import JobSource, read_job
from raysearch.job.settings import Job, ParameterSettings, TestSettings
from raysearch.job.table import Table
from raysearch.locations import without_credentials
from raysearch.models import calls
from raysearch.models.loading import ModelRecipe, load_model
from raysearch.models.protocol import Block, Model
from raysearch.models.trial import try_model
from raysearch.moments.trial import try_features
from raysearch.search.first_point import Outset
from raysearch.search.plans import resolve_search
from raysearch.search.space import Space
from raysearch.search.tuning import PLAN
from raysearch.store.schema import FORMAT, RESERVED_NAMES

MOST_BLOCK_SIZE = 100_000
MOST_PARAMETERS = 100


@dataclass(frozen=True)
class TesterRecipe:
    """What a worker receives, once."""

    __test__ = False
    model: ModelRecipe
    blocks: Sequence[Block]
    settings: TestSettings
    seed: int
    start: Mapping[str, float]

    def build(self) -> Tester:
        return Tester(self.model.build(), self.blocks, self.settings, self.seed, self.start)


class Problem:
    def __init__(self, job: JobSource, data: pd.DataFrame | None = None, overrides: Iterable[str] = ()) -> None:
        unresolved = read_job(job, overrides)
        self.model, self.model_recipe = load_model(unresolved.model)
        self.space = parameter_space(self.model, unresolved.parameters)
        self.table = _table(unresolved, data)
        self.blocks = canonical_blocks(self.model, self.table)
        test = resolve_settings(unresolved.test, self.model, self.blocks)
        search = resolve_search(unresolved.search, unresolved.seed, test.statistic != "transport")
        self.job = unresolved.model_copy(update={"test": test, "search": search})
        self._given_test, self._begun_in_format = unresolved.test, FORMAT
        self._check_combinations()

    def use_defaults_of(self, begun_in_format: int) -> None:
        """Resolve the test as the release did that began a folder, so that the folder resumes under the same test."""
        test = resolve_settings(self._given_test, self.model, self.blocks, begun_in_format)
        self.job, self._begun_in_format = self.job.model_copy(update={"test": test}), begun_in_format
        vars(self).pop("tester", None)

    def _check_combinations(self) -> None:
        require_known(self.job.truth, self.model.parameters, "[truth]")
        for pair in self.job.search.outlines or []:
            require_known(pair, self.space.names, "search.outlines")
            if pair[0] == pair[1] or self.job.search.method != "aimed":
                raise InputError("search.outlines takes pairs of different parameters, and search.method = 'aimed'.")
        for name, weights in self.job.combinations.items():
            if name in self.model.parameters or name in RESERVED_NAMES:
                raise InputError(f"The combination '{name}' has the name of a parameter or a column. Rename it.")
            require_known(weights, self.model.parameters, f"combinations.{name}")
            if not any(weights.get(free) for free in self.space.names):
                raise InputError(
                    f"The combination '{name}' gives no weight to a free parameter. Add one, or remove it."
                )

    @functools.cached_property
    def tester(self) -> Tester:
        return Tester(self.model, self.blocks, self.job.test, self.job.seed)

    def recipe(self) -> TesterRecipe:
        return TesterRecipe(self.model_recipe, self.blocks, self.job.test, self.job.seed, self.space.values)

    def theta(self, values: Mapping[str, float] | None = None, where: str = "θ") -> dict[str, float]:
        """A whole, feasible θ, with start values where `values` is silent."""
        return feasible_theta(self.model, {**self.space.values, **(values or {})}, where)

    def starts(self) -> list[np.ndarray]:
        points = [self.space.start]
        for number, values in enumerate(self.job.search.starts, start=1):
            where = f"search.starts, entry {number}"
            require_known(values, self.space.names, where)
            points.append(self.space.point(self.theta(values, where)))
            if not self.space.feasible(points[-1]):
                raise InputError(f"{where} lies outside the job's bounds. Move it, or widen them.")
        return points

    def outset(self) -> Outset:
        """What the search is given: the starts, and guesses from the data and from the model's defaults."""
        space, starts = self.space, self.starts()
        defaults = {name: parameter.start for name, parameter in self.model.parameters.items()}
        guesses: list[np.ndarray] = []
        for values in (calls.guess(self.model, self.blocks), defaults):
            point = space.towards(space.start, np.nan_to_num(space.point(values)))
            if not any(np.allclose(point, other, 1e-9, 0) for other in (*starts, *guesses)):
                guesses.append(point)
        tests_moments = self.job.test.statistic != "transport"
        return Outset(space, starts, guesses, tests_moments or self._has_moments(), tests_moments)

    def _has_moments(self) -> bool:
        """A test of transport needs none, so unusable features only leave its search without their help."""
        try:
            try_features(self.tester.moment_design, self.theta())
        except RaysearchError:
            return False
        return True

    def try_model(self, theta: Mapping[str, float]) -> None:
        try_model(self.model, theta, self.blocks, self.job.test)
        if self.job.test.statistic != "transport":
            try_features(self.tester.moment_design, theta)

    def description(self) -> dict[str, Any]:
        """The resolved job and a fingerprint of its inputs, for a manifest."""
        job = self.job.model_dump(mode="json", exclude_none=True, exclude={"parameters"})
        job = portable(job) | {"parameters": self.space.to_settings()}
        inputs = fingerprint(self.table, self.blocks, self.model_recipe)
        return {"job": job, "fingerprint": inputs, "begun_in_format": self._begun_in_format, "plan": PLAN}

    def worker_bytes(self) -> int:
        """A generous estimate of one worker's memory."""
        widths = (len(block) * (block.covariates.shape[1] + block.outcomes.shape[1] + 16) for block in self.blocks)
        return int(550e6 + 250 * sum(widths))


def portable(job: dict[str, Any]) -> dict[str, Any]:
    """The job without credentials, and without the folder of a model file, which changes with each submission."""
    if "data" in job:
        job["data"]["path"] = without_credentials(job["data"]["path"])
    name = job["model"]["name"]
    return job | {"model": job["model"] | {"name": os.path.basename(name)}}


def fingerprint(table: Table | None, blocks: Sequence[Block], model: ModelRecipe) -> dict[str, Any]:
    """Digests that depend on the data's content, not on its file's form or order."""
    digest = hashlib.sha256()
    for block in blocks:
        # Single precision forgives the last bits of standardised columns, which can differ between machines.
        with np.errstate(over="ignore"):
            values = np.hstack([block.covariates, block.outcomes]).astype(np.float32)
        digest.update(repr(values.shape).encode() + values.tobytes())
    return {
        "rows": len(table) if table else 0,
        "columns": dict(sorted(table.digests.items())) if table else {},
        "blocks": digest.hexdigest()[:32],
        "model_files": model.digests(),
    }


def require_known(names: Iterable[str], known: Iterable[str], where: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise InputError(f"{where} names '{name}', which is no parameter here. {suggestion(name, choices)}")


def feasible_theta(model: Model, values: Mapping[str, Any], where: str) -> dict[str, float]:
    require_known(values, model.parameters, where)
    theta = {}
    for name, parameter in model.parameters.items():
        try:
            theta[name] = float(values[name])
        except (TypeError, ValueError):
            raise InputError(f"{where}: {name} = {values[name]!r} is not a number. Give one.") from None
        if not (parameter.lower <= theta[name] <= parameter.upper and np.isfinite(theta[name])):
            raise InputError(
                f"{where}: {name} = {theta[name]} is outside the model's range. "
                f"Give a finite value from {parameter.lower} to {parameter.upper}."
            )
    for condition, slack in calls.guarded(model.constraints, theta).items():
        if not slack >= 0:
            raise InputError(f"{where} is not feasible: {condition}. Change the values.")
    return theta


def parameter_space(model: Model, given: Mapping[str, ParameterSettings]) -> Space:
    require_known(given, model.parameters, "[parameters]")
    if clash := sorted(RESERVED_NAMES & set(model.parameters)):
        raise InputError(f"A parameter cannot be called '{clash[0]}', which is a column of the results. Rename it.")
    resolved: dict[str, dict[str, float]] = {}
    for name, default in model.parameters.items():
        own = given.get(name, ParameterSettings())
        if own.fixed is not None:
            resolved[name] = {"fixed": own.fixed}
            continue
        lower = default.lower if own.lower is None else max(own.lower, default.lower)
        upper = default.upper if own.upper is None else min(own.upper, default.upper)
        if not lower < upper:
            raise InputError(f"parameters.{name} has no room between {lower} and {upper}. Widen it, or use `fixed`.")
        start = min(max(default.start, lower), upper) if own.start is None else own.start
        if not lower <= start <= upper:
            raise InputError(f"parameters.{name} starts at {start}. Give a start from {lower} to {upper}.")
        resolved[name] = {
            "start": float(start),
            "lower": lower,
            "upper": upper,
            "scale": own.scale or default.scale or np.nan,
        }
    space = Space.from_settings(resolved)
    if space.dimension > MOST_PARAMETERS:
        raise InputError(
            f"The job has {space.dimension} free parameters, and the limit is {MOST_PARAMETERS}. Fix some."
        )
    feasible_theta(model, space.values, "The start in [parameters]")
    return replace(space, conditions=functools.partial(calls.guarded, model.constraints))


def _table(job: Job, data: pd.DataFrame | None) -> Table:
    if data is not None:
        if not isinstance(data, pd.DataFrame):
            raise InputError(f"`data` is a {type(data).__name__}. Pass a DataFrame, or name a file in data.path.")
        return Table(with_named_index(data), decimal=job.data.decimal if job.data else None)
    if job.data is None:
        raise InputError("The job has no data. Add a [data] table with a path, or pass data=DataFrame.")
    return read_table(job.data)


def canonical_blocks(model: Model, table: Table) -> list[Block]:
    name = type(model).__name__
    try:
        blocks = list(model.blocks(table))
    except RaysearchError:
        raise
    except Exception as error:
        raise ModelError(f"{name}.blocks crashed:\n{calls.own_traceback(error)}") from None
    if not blocks or len({block.name for block in blocks}) < len(blocks):
        raise InputError(f"{name}.blocks must return at least one Block, each with a name of its own.")
    for block in blocks:
        arrays = block.covariates, block.outcomes
        if any(np.ndim(a) != 2 or len(a) != len(block) or not np.isfinite(a).all() for a in arrays) or not len(block):
            raise InputError(f"Block '{block.name}' needs finite 2-D covariates and outcomes, with equally many rows.")
        if not isinstance(block.shocks, int | np.integer) or block.shocks < 1:
            raise InputError(f"{name} has shocks = {block.shocks!r}. Give the number of shocks an observation has.")
        if len(block) > MOST_BLOCK_SIZE:
            raise InputError(
                f"Block '{block.name}' has {len(block):,} observations, and the limit is {MOST_BLOCK_SIZE:,}. "
                f"It would need about {len(block) * 12e3 / 1e9 + 0.5:.1f} GB a worker, and time grows with its square. "
                "Split it by a covariate, or take a random sample."
            )
    return [block.in_canonical_order() for block in sorted(blocks, key=lambda block: block.name)]
