"""Running a study's replications on the executor, and resuming it."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from raysearch.commands.context import Command
from raysearch.errors import ClusterError
from raysearch.runtime.executor import Done
from raysearch.runtime.worker import Failure, Recipe, Workload
from raysearch.store.folder import Folder
from raysearch.store.manifest import refuse_other_work, version_changes
from raysearch.store.writer import Writer
from raysearch.study.coverage import cover
from raysearch.study.design import Cell, Study
from raysearch.study.replication import replicate
from raysearch.study.results import StudyResult
from raysearch.support.progress import Report
from raysearch.support.rounding import are_close

_SCHEMA = pa.schema(
    {
        "cell": pa.int64(),
        "replication": pa.int64(),
        "level": pa.float64(),
        "accepted": pa.bool_(),
        "seconds": pa.float64(),
        "error": pa.string(),
    }
)
_OF_TESTS = pa.schema({"statistic": pa.float64()})
_OF_ESTIMATES = pa.schema({"parameter": pa.string(), **dict.fromkeys(("value", "lower", "upper"), pa.float64())})
_OBSERVATIONS_A_TASK = 500
_MOST_REPLICATIONS_A_TASK = 20
_WORKER_BYTES = 800_000_000
_MISSES_RECHECKED = 3


def run_replications(study: Study, folder: Folder, command: Command) -> StudyResult:
    """Run the replications that the folder lacks, until all are there or the command is stopped."""
    schema = pa.unify_schemas([_SCHEMA, _OF_ESTIMATES if study.estimates else _OF_TESTS])
    task: Callable[..., list[dict[str, Any]]] = cover if study.estimates else replicate
    recipe: Recipe = study.coverer_recipe() if study.estimates else study.recipe

    def recheck(writer: Writer, stored: Mapping[str, Any]) -> dict[str, Any]:
        rows = writer.tables["replications"].intact().to_pandas()
        if changed := _first_change(study, rows, functools.partial(task, recipe.build())):
            cause = f"the model, or a function, file or library that it uses, has changed: {changed}"
            refuse_other_work(folder, [cause, *version_changes(stored)])
        return {}

    with command.writing(folder, "study", study.description(), {"replications": schema}, recheck) as writer:
        executor = command.start(Workload(recipe.build, lambda: recipe, _WORKER_BYTES))
        table = writer.tables["replications"]
        chunks = _missing_chunks(study, table.recover())
        total = study.file.study.replications * len(study.cells)
        finished = total - sum(len(chunk.replications) for chunk in chunks)

        def store(count: int, done: Done) -> None:
            nonlocal finished
            if isinstance(done.value, Failure):
                raise ClusterError(f"Replications could not be run: {done.value.message}")
            finished += count
            for row in done.value:
                table.append(row)

        for chunk in chunks:
            executor.call(functools.partial(store, len(chunk.replications)), task, *chunk)
        command.report = lambda: Report(f"{finished:,} of {total:,} replications", finished, total)
        executor.wait()
    result = StudyResult(study, table.read().to_pandas(), folder.shown, writer.status["state"])
    if writer.status["reason"] != "SIGTERM":  # SIGKILL may be seconds away
        result.write(folder)
    return result


class _Chunk(NamedTuple):
    number: int
    cell: Cell
    replications: list[int]


def _missing_chunks(study: Study, stored: pa.Table) -> list[_Chunk]:
    """The earliest replications go first, so that a stopped study has some of every cell."""
    known = set(zip(stored["cell"].to_pylist(), stored["replication"].to_pylist(), strict=True))
    chunks = []
    for number, cell in enumerate(study.cells):
        missing = [each for each in range(study.file.study.replications) if (number, each) not in known]
        length = min(max(_OBSERVATIONS_A_TASK // cell.size, 1), _MOST_REPLICATIONS_A_TASK)
        chunks += [_Chunk(number, cell, missing[first : first + length]) for first in range(0, len(missing), length)]
    return sorted(chunks, key=lambda chunk: chunk.replications[0])


def _first_change(study: Study, rows: pd.DataFrame, compute: Callable[..., list[dict[str, Any]]]) -> str | None:
    """Replications are made again: one for each variant and true θ, and a few of the rare ones that missed."""
    rows = rows[rows["error"].isna()].sort_values(["cell", "replication"], kind="stable")
    kinds = [(study.cells[number].variant, *study.cells[number].truth.values()) for number in rows["cell"]]
    firsts = rows[~pd.Series(kinds, rows.index, dtype=object).duplicated()]
    missed = rows[~rows["accepted"].astype(bool)].head(_MISSES_RECHECKED)
    columns = ["accepted", "lower", "upper"] if study.estimates else ["accepted", "statistic"]
    chosen = pd.concat([firsts, missed])[["cell", "replication"]].drop_duplicates()
    for number, replication in chosen.to_numpy().tolist():
        stored = rows[(rows["cell"] == number) & (rows["replication"] == replication)]
        again = pd.DataFrame(compute(number, study.cells[number], [replication])).reindex(columns=columns)
        for column in stored[columns].dropna(axis="columns"):  # earlier folders have no statistic
            if not are_close(stored[column], again[column], unit=column == "statistic"):
                return f"replication {replication} of cell {number} now gives another result"
    return None
