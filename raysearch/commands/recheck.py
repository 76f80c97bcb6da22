"""Whether a run's stored rows are still this job's. A test is a pure function, so some are computed again.

No reading of a model's code could tell: a global may be a compiled function, an import may stand inside a method, and a
file may be read at any time. This check also notices a change in a library, or in raysearch's own numbers.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from raysearch.errors import RaysearchError, last_line
from raysearch.inference.result import TestResult
from raysearch.inference.statistics import STATISTICS, constraints_of
from raysearch.models.calls import describe
from raysearch.problem import Problem
from raysearch.runtime.limits import time_limited
from raysearch.store.journal import margin_of
from raysearch.store.manifest import refuse_other_work, version_changes
from raysearch.store.schema import EVALUATION_TABLES, FIT, QUANTITIES, column_of
from raysearch.store.writer import Writer
from raysearch.support.rounding import are_close

_KEY = ["round", "ray", "step"]
Row = Mapping[Any, Any]


def recheck_run(problem: Problem, writer: Writer, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse the folder if its test has changed. A quantity that has changed only gets a new definition."""
    tables = {name: writer.tables[name].intact() for name in EVALUATION_TABLES}
    try:
        change = next(_changes(problem, tables), None)
    except RaysearchError as error:
        change = f"a θ that is stored now fails: {last_line(error)}"
    if change is not None:
        cause = f"the model, or a function, file or library that it uses, has changed: {change}"
        refuse_other_work(writer.folder, [cause, *version_changes(stored)])
    if not _fit_is_current(problem, writer.folder.read_json(FIT) or {}):
        writer.folder.remove(FIT)
    if not problem.quantities:
        return {}
    values = writer.tables[QUANTITIES].intact()
    return {"definitions": _definitions(problem, tables, values, stored.get("definitions", {}))}


def _changes(problem: Problem, tables: Mapping[str, pa.Table]) -> Iterator[str]:
    """The outermost accepted points are what is published. The others may be all that a stopped run has."""
    tester = problem.tester
    accepted = tables["accepted"]

    for row in [*_outermost(problem, accepted), *_first_and_last(tables["rejected"])]:
        theta = _theta(problem, row)
        name = tester.parts[0].name if len(tester.parts) == 1 else row["decided_by"]
        with time_limited(problem.give_up_after, describe(theta)):
            statistic = tester.statistic(name, theta).statistic
        if not are_close(row["statistic"], statistic, unit=1.0):
            yield f"at {describe(theta)}, the statistic was {row['statistic']:.7g} and is now {statistic:.7g}"

    screens = tables["screens"].filter(tables["screens"]["single_misses"].is_valid())
    for name in constraints_of(problem.job.test):
        for row in _closest_and_last(screens.filter(pc.equal(margin_of(screens), name))):
            theta = _theta(problem, row)
            with time_limited(problem.give_up_after, describe(theta)):
                margin = tester.statistic(name, theta).misses().margin
            if not np.isclose(row["margin"], margin, rtol=0, atol=STATISTICS[name].margin_error):
                yield f"at {describe(theta)}, the margin was {row['margin']:.6f} and is now {margin:.6f}"

    # A row does not keep its draws, but how soon enough of them reached the statistic depends on each.
    for row in _rows(accepted, [np.argmin(accepted["draws_used"])] if len(accepted) else []):
        theta = _theta(problem, row)
        with time_limited(problem.give_up_after, describe(theta)):
            result = TestResult.of(theta, tester.test(theta), 0.0)
        if (result.exceedances, result.draws_used) != (row["exceedances"], row["draws_used"]):
            yield f"at {describe(theta)}, the draws differ"


def _fit_is_current(problem: Problem, fit: Mapping[str, Any]) -> bool:
    """Beside transport, the features can change while the test does not."""
    if "moments" not in fit:
        return True
    try:
        with time_limited(problem.give_up_after, describe(fit["theta"])):
            return are_close(fit["statistic"], problem.tester.moments_at(fit["theta"]).statistic, unit=1.0)
    except RaysearchError:
        return False


def _rows(table: pa.Table, places: Any) -> list[Row]:
    return table.take(np.unique(np.array(places, dtype=np.int64))).to_pylist()


def _first_and_last(table: pa.Table) -> list[Row]:
    return _rows(table, [0, len(table) - 1] if len(table) else [])


def _closest_and_last(screens: pa.Table) -> list[Row]:
    return _rows(screens, [np.argmin(screens["margin"]), len(screens) - 1] if len(screens) else [])


def _outermost(problem: Problem, table: pa.Table) -> list[Row]:
    """The rows with the least and the greatest value of each free parameter."""
    columns = [table[column_of(name)].to_numpy() for name in problem.space.names if len(table)]
    return _rows(table, [pick(column) for column in columns for pick in (np.argmin, np.argmax)])


def _theta(problem: Problem, row: Row) -> dict[str, float]:
    return {name: row[column_of(name)] for name in problem.space.values}


def _definitions(
    problem: Problem, tables: Mapping[str, pa.Table], stored: pa.Table, latest: Mapping[str, str]
) -> dict[str, str]:
    """For each quantity, the label of the stored rows that its function gives again, or else a new label."""
    columns = [*_KEY, *map(column_of, problem.space.values)]
    points = pa.concat_tables(table.select(columns) for table in tables.values()).to_pandas().set_index(_KEY)
    all_values = stored.to_pandas().set_index(_KEY)
    definitions = {}
    for name in problem.tester.quantities.names:
        values = all_values[all_values["quantity"] == name]
        used = values["definition"].unique().tolist()
        unused = (label for label in map(str, itertools.count(1)) if label not in used)
        for label in itertools.chain([latest[name]] if name in latest else [], used, unused):
            if _is_unchanged(problem, name, values[values["definition"] == label], points):
                definitions[name] = label
                break
    return definitions


def _is_unchanged(problem: Problem, name: str, values: pd.DataFrame, points: pd.DataFrame) -> bool:
    """It is tried where it was least and greatest, where each parameter was, and where it first failed."""
    values = values[values.index.isin(points.index)]
    if values.empty:
        return True
    bounds = values[["lower", "upper"]].to_numpy()
    points = points.loc[values.index]
    columns = np.nan_to_num(np.column_stack([bounds, points, values["error"].notna()]))
    places = np.union1d(columns.argmin(axis=0), columns.argmax(axis=0))
    found = []
    for row in points.iloc[places].to_dict("records"):
        theta = _theta(problem, row)
        with time_limited(problem.give_up_after, f"the quantities of {describe(theta)}"):
            found.append(problem.tester.quantities.measure(name, theta)[:2])
    return are_close(bounds[places], found)
