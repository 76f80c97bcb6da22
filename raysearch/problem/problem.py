"""A job joined with its data and model: validated, and ready to test or search."""

import contextlib
import copy
import functools
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from raysearch.errors import InputError, ModelError, NumericalError, RaysearchError, last_line
from raysearch.estimation.estimator import Estimator
from raysearch.inference.statistics import constraints_of
from raysearch.inference.tester import resolve_settings
from raysearch.job.categories import add_dummies
from raysearch.job.data import read_table
from raysearch.job.frames import Frame, table_of
from raysearch.job.reading import JobSource, read_job
from raysearch.job.settings import CounterfactualSettings, Job, unused_design
from raysearch.job.table import Table
from raysearch.job.table_errors import MissingColumnError
from raysearch.models import calls
from raysearch.models.companions import MOST_BYTES
from raysearch.models.loading import BUILT_IN, load_model
from raysearch.models.trial import try_model
from raysearch.models.view import Law, Layout
from raysearch.problem.blocks import canonical_blocks, logged_warnings
from raysearch.problem.collinearity import collinearity_warnings
from raysearch.problem.counterfactuals import counterfactual_table
from raysearch.problem.fingerprint import fingerprint, portable
from raysearch.problem.incomplete import complete_part
from raysearch.problem.limits import require_within_limits, worker_bytes
from raysearch.problem.outcomes import with_predictable_outcomes
from raysearch.problem.parameters import parameter_space, require_known, scale_setting, whole_theta
from raysearch.problem.proof import RecipeWithProof
from raysearch.problem.recipe import EstimatorRecipe, JobTester, TesterRecipe
from raysearch.problem.states import States
from raysearch.problem.survey import read_survey, repeated_by_counts
from raysearch.problem.targets import TargetsRecipe
from raysearch.quantities.definitions import Quantity, define
from raysearch.quantities.families import QuantityTable
from raysearch.quantities.measuring import Tried
from raysearch.runtime.limits import GIVE_UP_AFTER, parse_duration, time_limited
from raysearch.runtime.worker import Workload
from raysearch.search.plans import resolve_search
from raysearch.search.start import Outset
from raysearch.support.notes import stored_warnings


class Problem:
    """A job with its data read, its model built and its defaults filled in. Making one checks all three."""

    def __init__(self, job: JobSource, data: Frame | None = None, overrides: Iterable[str] = ()) -> None:
        unresolved = read_job(job, overrides)
        # Categories name parameters, so they are read first. Otherwise a job's own faults come before its data's.
        table = _table(unresolved, data) if unresolved.categorical else None
        dummies = add_dummies(table, unresolved.categorical)
        self.model, self.model_recipe = load_model(unresolved.model, dummies, unresolved.selection)
        self.law = Law(self.model)
        self.space = parameter_space(self.law, unresolved.parameters)
        self.table = table or _table(unresolved, data)
        blocks = repeated_by_counts(self.table, unresolved.estimate, canonical_blocks(Layout(self.model), self.table))
        self.blocks = self._blocks_as_read = blocks
        self._outcomes_compared = False
        self._frame = self.table.typed_frame() if self.law.states_moments else None
        with logged_warnings(self.table):
            self.survey = read_survey(self.table, unresolved.estimate, self.blocks)
            for name, held in scale_setting(self.law, unresolved.parameters).items():
                self.table.add_warning(
                    f"The data cannot tell the parameters' scale, so {name} is fixed at {held.fixed:g}.",
                    "To set the scale otherwise, fix another.",
                )
            self.table.warnings += collinearity_warnings(self.law, self.space, self.blocks)
        test = resolve_settings(unresolved.test, self.law, self.blocks)
        search = resolve_search(unresolved.search, unresolved.seed)
        self.job = unresolved.model_copy(update={"test": test, "search": search})
        self.give_up_after = parse_duration(search.give_up_after or GIVE_UP_AFTER)
        self._check_names()
        self._functions = [define(name, own, self.model) for name, own in (self.job.quantities or {}).items()]
        self.tables = [self.counterfactual(name, own) for name, own in (self.job.counterfactuals or {}).items()]

    @functools.cached_property
    def states(self) -> States:
        """Reads the data with changes."""
        self.law.require_shocks()
        return States(self.job, self.model, self.model_recipe.dummies, self.table)

    def counterfactual(self, name: str, settings: CounterfactualSettings) -> QuantityTable:
        """Its quantities."""
        return counterfactual_table(name, settings, self.states, self.law, self.theta(), self.job.selection)

    def with_table(self, table: QuantityTable) -> "Problem":
        """The same job, with this in place of its counterfactuals."""
        problem = copy.copy(self)
        problem.tables = [table]
        vars(problem).pop("tester", None)
        return problem

    @property
    def quantities(self) -> Sequence[Quantity]:
        """The job's own, and then those of its tables."""
        return [*self._functions, *(member for table in self.tables for member in table.members)]

    @property
    def reported(self) -> list[str]:
        """The free parameters that get intervals."""
        return self.space.reported(self.job.report)

    @property
    def unreported(self) -> list[str]:
        """The other free parameters."""
        return self.space.unreported(self.job.report)

    def _check_names(self) -> None:
        derived = [*self.job.combinations, *(self.job.quantities or {})]
        for name in derived:
            if name in self.law.parameters or derived.count(name) > 1:
                kind = "combination" if name in self.job.combinations else "quantity"
                raise InputError(f"The {kind} '{name}' has the name of a parameter, or of another. Rename it.")
        require_known(self.job.report or [], self.law.parameters, "report")
        if self.job.report is not None and not self.reported:
            raise InputError("`report` names no free parameter. Name at least one, or remove it to get all.")
        require_known(self.job.truth, [*self.law.parameters, *derived], "[truth]")
        for pair in self.job.search.outlines or []:
            require_known(pair, self.space.names, "search.outlines")
            if pair[0] == pair[1] or self.job.search.method != "aimed":
                raise InputError("search.outlines takes pairs of different parameters, and search.method = 'aimed'.")
        for name, weights in self.job.combinations.items():
            require_known(weights, self.law.parameters, f"combinations.{name}")
            if not self.space.linear(weights)[0].any():
                raise InputError(
                    f"The combination '{name}' gives no weight to a free parameter. Add one, or remove it."
                )

    @functools.cached_property
    def tester(self) -> JobTester:
        """This process's tester."""
        return JobTester(self._tester_recipe(), self.law)

    def recipe(self) -> RecipeWithProof:
        """What a worker needs to build the same tester."""
        return self._with_proof(self._tester_recipe())

    def _tester_recipe(self) -> TesterRecipe:
        job = self.job
        targets = TargetsRecipe(job.parameters, job.combinations, self._functions) if self.own_tests else None
        return TesterRecipe(self._estimator_recipe(), job.test, job.seed, self.space.values, targets)

    @property
    def estimator(self) -> Estimator:
        """This process's estimator."""
        return self.tester.estimator

    def estimator_recipe(self) -> RecipeWithProof:
        """What a worker needs to build the same estimator."""
        return self._with_proof(self._estimator_recipe())

    def _with_proof(self, recipe: TesterRecipe | EstimatorRecipe) -> RecipeWithProof:
        self.try_as_a_worker()
        with time_limited(self.give_up_after, "a θ beside the start"):
            return RecipeWithProof.of(recipe, self.law, self.space.values)

    def _estimator_recipe(self) -> EstimatorRecipe:
        job = self.job
        return EstimatorRecipe(
            self.model_recipe,
            self.blocks,
            self.survey,
            job.parameters,
            self.quantities,
            job.test.omit_features,
            self._frame,
        )

    @property
    def own_tests(self) -> list[str]:
        """The targets that get a test of their own. A table's numbers may rest on the outcomes, so they get none."""
        job = self.job
        is_each = job.test.coverage == "each" and self.space.dimension
        return [*self.space.names, *job.combinations, *(job.quantities or {})] if is_each else []

    def workload_of_tests(self) -> Workload:
        """What the tasks of a test or a search run on. An estimate's can run on it too."""
        return Workload(lambda: self.tester, self.recipe, self.worker_bytes(), self.give_up_after)

    def workload_of_estimates(self) -> Workload:
        """What the tasks of an estimate alone run on."""
        return Workload(lambda: self.estimator, self.estimator_recipe, self.worker_bytes(), self.give_up_after)

    def theta(self, values: Mapping[str, float] | None = None, where: str = "θ") -> dict[str, float]:
        """A whole, feasible θ, with start values where `values` is silent."""
        return whole_theta(self.law, self.space, values or {}, where)

    def starts(self) -> list[np.ndarray]:
        """The start and the job's further starts, each checked."""
        points = [self.space.start]
        for number, values in enumerate(self.job.search.starts, start=1):
            where = f"search.starts, entry {number}"
            require_known(values, [*self.space.names, *self.space.ties], where)
            points.append(self.space.point(self.theta(values, where)))
            if not self.space.feasible(points[-1]):
                raise InputError(f"{where} lies outside the job's bounds. Move it, or widen them.")
        return points

    def outset(self, best_fit: Mapping[str, float] | None = None) -> Outset:
        """What the search is given: the starts, the `best_fit` or else the model's guess, and its defaults."""
        space = self.space
        starts = self.starts()
        defaults = {name: parameter.start for name, parameter in self.law.parameters.items()}
        guesses: list[np.ndarray] = []
        for values in (best_fit or self.law.guess(self.blocks), defaults):
            point = space.towards(space.start, np.nan_to_num(space.point(values)))
            if not any(np.allclose(point, other, 1e-9, 0) for other in (*starts, *guesses)):
                guesses.append(point)
        guide = self.tester.guide(self.theta())
        only_defaults = len(starts) == 1 and np.array_equal(space.start, space.point(defaults))
        # A region that is known to have several pieces gets a start in each.
        if far := self.model._far_pieces(space.theta([*guesses, space.start][0]), self.blocks):
            starts += [*guesses[:1], *(space.towards(space.start, space.point(values)) for values in far)]
        outset = Outset(space, starts, constraints_of(self.job.test), guide, guesses, only_defaults)
        test_size = self.tester.size * self.job.test.draws
        return replace(outset, own_tests=self.own_tests, has_sure_miss=self.law.interacts, test_size=test_size)

    def try_for_an_estimate(self) -> None:
        """Call the model and the quantities at the start, so that their mistakes are named before any long work."""
        theta = self.theta()
        if self._frame is None:
            self.try_model(theta, for_an_estimate=True)
        else:
            try:
                with time_limited(self.give_up_after, calls.describe(theta)):
                    self.estimator.check_health()
            except NumericalError as error:
                raise InputError(str(error)) from None
        # An estimate needs a quantity only near the best fit, so one that has no value at the start does no harm.
        with time_limited(self.give_up_after, f"the quantities of {calls.describe(theta)}"):
            for quantity in self._functions:
                with contextlib.suppress(NumericalError, ModelError):
                    self.tester.quantities.try_one(quantity.name, theta)
        self.try_tables(theta)

    def try_tables(self, theta: Mapping[str, float]) -> None:
        """A crash of a user's function shows here. A number may well have no value at this θ."""
        with time_limited(self.give_up_after, f"the counterfactuals of {calls.describe(theta)}"):
            for member in (member for table in self.tables for member in table.members):
                with contextlib.suppress(NumericalError):
                    member.bounds(self.law, theta)

    def try_model(self, theta: Mapping[str, float], for_an_estimate: bool = False) -> None:
        """Call the model at θ, so that its mistakes are named before any long work."""
        require_within_limits(self.law, self.blocks, self.job.test.uses_transport and not for_an_estimate)
        with time_limited(self.give_up_after, calls.describe(theta)):
            try_model(self.law, theta, self.blocks, self.job.test)
        self._compare_outcomes_with_law()
        # An estimate has automatic features of its own, so it needs only those that the model or the job names.
        are_named = self.law.has_features or bool(self.job.test.omit_features)
        if are_named if for_an_estimate else self.job.test.uses_moments:
            with time_limited(self.give_up_after, calls.describe(theta)):
                self.tester.try_features(theta)

    def _compare_outcomes_with_law(self) -> None:
        """This calls the model, so it waits until the model has been tried. Some models check their own data."""
        if self._outcomes_compared or self.job.model.name in BUILT_IN or self.law.interacts:
            return
        with logged_warnings(self.table):
            self.blocks = with_predictable_outcomes(self.law, self.theta(), self.blocks, self.table)
        self._outcomes_compared, self.survey = True, read_survey(self.table, self.job.estimate, self.blocks)
        vars(self).pop("tester", None)

    def try_as_a_worker(self) -> None:
        """Build a user's model from only what workers are sent, so that a file which they would lack is named now."""
        if not self.model_recipe.code.sources:
            return
        try:
            if self._frame is None:
                try_model(Law(self.model_recipe.build()), self.theta(), self.blocks, self.job.test)
            else:
                self._estimator_recipe().with_law(Law(self.model_recipe.build())).check_health()
        except RaysearchError as error:
            raise InputError(
                f"The model works in its own folder, but not with the files that workers are sent: {last_line(error)}\n"
                f"They get the files that its code or options name, up to {MOST_BYTES / 1e6:.0f} MB. Add a line like "
                'FILES = ["tables/*.csv"] to the model\'s file, or read the file by a path that every machine has.'
            ) from None

    def warn_of_unused_design(self) -> None:
        """For commands that make a finite-sample test."""
        if note := unused_design(self.job.estimate.model_dump()):
            logging.getLogger("raysearch").warning("Warning: %s", note)

    def try_quantities(self) -> Tried:
        """Each quantity's bounds at the start values. A fault in one shows here, before any long work."""
        self.try_tables(self.theta())
        with time_limited(self.give_up_after, f"the quantities of {calls.describe(self.theta())}"):
            return self.tester.quantities.try_all(self.theta())

    def description(self) -> dict[str, Any]:
        """The resolved job and a fingerprint of its inputs, for a manifest."""
        job = self.job.model_dump(mode="json", exclude_none=True, exclude={"parameters"}, by_alias=True)
        job = portable(job) | {"parameters": self.space.to_settings()}
        inputs = fingerprint(self.table, self._blocks_as_read)
        return {
            "job": job,
            "fingerprint": inputs,
            "observations": sum(map(len, self.blocks)),
            "tables": {table.name: table.description() for table in self.tables},
            **stored_warnings(self.table.warnings),
        }

    def worker_bytes(self) -> int:
        """A generous estimate of one worker's memory."""
        return worker_bytes(self.law, self.blocks, self.job.test.uses_transport)


def _table(job: Job, data: Frame | None) -> Table:
    return complete_part(_whole_table(job, data), job.data, job.model, job.categorical)


def _whole_table(job: Job, data: Frame | None) -> Table:
    if data is not None:
        return table_of(data, decimal=job.data.decimal if job.data else None)
    if job.data is None:
        raise InputError("The job has no data. Add a [data] table with a path, or pass data=DataFrame.")
    return read_table(job.data, functools.partial(_has_columns, job))


def _has_columns(job: Job, table: Table) -> bool:
    """Whether the model finds every column that it asks for. A table's other faults are reported once it is chosen."""
    try:
        Layout(load_model(job.model, add_dummies(table, job.categorical))[0]).blocks(table)
    except Exception as error:
        return not isinstance(error, MissingColumnError)
    return True
