"""What follows a finished result: predictions, and further tables of quantities. Nothing is fitted again."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from raysearch.errors import InputError, RaysearchError, last_line
from raysearch.job.settings import IN_MEMORY, NAMED_RULES
from raysearch.results.analysis import Analysis, Where
from raysearch.results.estimate import Estimate
from raysearch.results.region import Region
from raysearch.store.manifest import changed_inputs

if TYPE_CHECKING:
    from raysearch.problem import Problem
    from raysearch.quantities.families import QuantityTable

# Everything that needs the model is imported on first use, so that loading a result stays quick.

_PASS_IT = "Load the result as raysearch.load(FOLDER, {})."


class Analyst:
    """It holds a result's problem. That of a loaded result is built again from the manifest, and compared with it."""

    def __init__(
        self, description: Mapping[str, Any], problem: "Problem | None" = None, job: Any = None, data: Any = None
    ) -> None:
        """A folder keeps neither data nor code, so a loaded result may be given its `job` and its `data`."""
        self._description = {key: description[key] for key in ("job", "fingerprint")}
        self._built = problem
        self._job = job
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle has what a folder has."""
        return Analyst, (self._description,)

    def _problem(self) -> "Problem":
        from raysearch.problem import Problem

        if self._built is None:
            problem = Problem(self._stored_job(), self._data)
            if changes := changed_inputs(self._description, problem.description()):
                advice = _PASS_IT.format("job=ITS_JOB, data=ITS_DATA")
                raise InputError(f"This result is not of this job and data: {'; '.join(changes)}. {advice}")
            self._built = problem
        return self._built

    def _stored_job(self) -> dict[str, Any]:
        """Code that a folder names is never run, since the folder may be a stranger's."""
        from raysearch.job.reading import read_job
        from raysearch.models.loading import BUILT_IN

        job = copy.deepcopy(self._description["job"])
        job.pop("counterfactuals", None)
        quantities = job.pop("quantities", None) or {}
        is_in_the_test = job["test"].get("coverage") == "each"
        if self._job is not None:
            given = read_job(self._job)
            own = {"model": given.model._live or given.model, "selection": given.selection, "data": given.data}
            job |= {key: value for key, value in own.items() if value is not None}
            job |= {"quantities": given.quantities} if is_in_the_test else {}
        elif (
            job["model"]["name"] not in BUILT_IN
            or (is_in_the_test and quantities)
            or _is_a_function(job.get("selection"))
        ):
            raise InputError(f"A folder keeps no code, and this needs the job's own. {_PASS_IT.format('job=ITS_JOB')}")
        elif job["model"].get("links") == IN_MEMORY:
            raise InputError(f"A folder keeps no links, and this needs them. {_PASS_IT.format('job=ITS_JOB')}")
        if self._data is None and not (job.get("data") and dict(job["data"])["path"]):
            raise InputError(f"A folder keeps no data, and this needs them. {_PASS_IT.format('data=ITS_DATAFRAME')}")
        return job

    def predictions(self, theta: Mapping[str, float], data: Any) -> pd.DataFrame:
        """Those of `Analysis.predict`."""
        from raysearch.commands.context import Command
        from raysearch.problem.counterfactuals import other_data
        from raysearch.problem.effects import predictions

        problem = self._problem()
        with Command(workers=1):
            return predictions(problem.states, problem.law, theta, None if data is None else other_data(data))

    def with_table(self, result: Analysis, kind: str, options: Mapping[str, Any], where: Where) -> Analysis:
        """A result like this one, whose only table is the one of this kind."""
        from raysearch.commands.context import Command
        from raysearch.commands.driver import run_search
        from raysearch.commands.estimating import run_estimate

        estimate = result.estimate if isinstance(result, Region) else result
        fitted = estimate._document if isinstance(estimate, Estimate) and "basis" in estimate._document else None
        problem = self._problem()
        with Command(where.address, where.workers, None, where.progress) as command:
            if fitted:
                _require_same_model(problem, fitted)
            problem = problem.with_table(table_of_kind(problem, kind, options))
            if isinstance(result, Region) and result.has_intervals:
                extended: Analysis = Region(run_search(problem, None, command, result._folder, fitted))
            elif fitted:
                extended = Estimate(run_estimate(problem, None, command, fitted))
            else:
                raise InputError("This result has no estimate to start from. Make one with `raysearch.estimate`.")
        return extended


def _is_a_function(selection: Any) -> bool:
    return isinstance(selection, str) and selection not in NAMED_RULES


def _require_same_model(problem: "Problem", fitted: Mapping[str, Any]) -> None:
    from raysearch.estimation.quantities import best_fit_in
    from raysearch.estimation.recheck import has_its_value

    try:
        change = "" if has_its_value(problem.estimator, *best_fit_in(fitted["basis"])) else "it fits otherwise."
    except RaysearchError as error:
        change = last_line(error)
    if change:
        raise InputError(f"The model or the data have changed since the estimate was made: {change} Make it again.")


def table_of_kind(problem: "Problem", kind: str, options: Mapping[str, Any]) -> "QuantityTable":
    """The quantities behind the method of this name, when it is given these options."""
    from raysearch.job.reading import as_in_a_file, validate
    from raysearch.job.settings import CounterfactualSettings
    from raysearch.problem import effects

    match kind:
        case "goodness":
            return effects.goodness_table(problem.states, problem.law)
        case "thresholds":
            return effects.thresholds_table(problem.states, problem.law, **options)
        case "effects":
            return effects.effects_table(problem.states, problem.law, unreported=problem.unreported, **options)
    by_rows = ("change", "where", "data")  # a Series among these keeps its index
    given = {key: own if key in by_rows else as_in_a_file(own) for key, own in options.items() if own is not None}
    return problem.counterfactual(kind, validate(CounterfactualSettings, given, "Counterfactual"))
