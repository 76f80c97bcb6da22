"""Between a run's tables and the search's view of them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysearch.montecarlo.screen import Misses
from raysearch.search.endpoints import End
from raysearch.search.history import History
from raysearch.search.rays import Ray
from raysearch.store.schema import EVALUATION_TABLES, column_of
from raysearch.store.writer import Writer
from raysearch.support.arrays import Floats

Key = tuple[int, int, int]  # an evaluation's stage, ray and step
_NO_PRICES = np.empty(0, dtype=np.float32)


def _misses(table: pa.Table) -> np.ndarray:
    found = np.full(table.num_rows, None)
    if "joint_misses" in table.column_names:
        rows = np.flatnonzero(table["single_misses"].is_valid().to_numpy())
        joint, single = (table[name].take(rows).to_numpy() for name in ("joint_misses", "single_misses"))
        prices = [_NO_PRICES if own is None else own for own in table["dual_prices"].take(rows).to_numpy()]
        found[rows] = np.fromiter(map(Misses, joint, single, prices), object, len(rows))
    return found


def margin_of(table: pa.Table) -> pa.ChunkedArray:
    """The statistic whose margin each row has. Before format 3, only the moments had misses or a limit."""
    is_screen = "single_misses" in table.column_names
    of_moments = table["single_misses"].is_valid() if is_screen else pc.is_finite(table["margin_limit"])
    return pc.coalesce(table["margin_of"], pc.if_else(of_moments, "moments", "transport"))


def _ray(row: dict[str, Any]) -> Ray:
    """Before format 3, a ray said only whether its margins were the moments'. The paper's random rays have none."""
    has_margin = row["screens"] or row["aim"] != "random"
    constraint = row["margin_of"] or ("moments" if row["moments"] else "transport" if has_margin else None)
    row |= {end: np.array(row[end], dtype=np.float64) for end in ("origin", "direction")} | {"constraint": constraint}
    return Ray(**{field.name: row[field.name] for field in fields(Ray)})


def _column(name: str, kind: str, table: pa.Table) -> np.ndarray:
    if name in ("accepted", "rejected"):
        return np.full(table.num_rows, kind == name)
    if name == "misses":
        return _misses(table)
    if name not in table.column_names:
        return np.full(table.num_rows, None if name in ("margin_of", "decided_by", "target_tests") else np.nan)
    if name == "target_tests":
        return np.fromiter(table[name].to_pylist(), object, table.num_rows)
    column = margin_of(table) if name == "margin_of" else table[name]
    if column.type == pa.string():  # few distinct strings, held once each
        encoded = column.combine_chunks().dictionary_encode()
        return encoded.dictionary.to_numpy(zero_copy_only=False)[encoded.indices.to_numpy()]
    return column.to_numpy()


def history_of(tables: Mapping[str, pa.Table], free: Sequence[str]) -> History:
    """The evaluations in `tables`, with the `free` parameters as their points."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([_column(name, kind, tables[kind]) for kind in EVALUATION_TABLES])

    points = np.empty((sum(tables[kind].num_rows for kind in EVALUATION_TABLES), len(free)))
    for place, name in enumerate(free):
        points[:, place] = np.concatenate([tables[kind][column_of(name)].to_numpy() for kind in EVALUATION_TABLES])
    return History.of(points, {field.name: joined(field.name) for field in fields(History)[1:]})


class StoredJournal:
    """What a folder held when the driver opened it."""

    def __init__(self, writer: Writer, free: Sequence[str]) -> None:
        self._writer = writer
        self._rays = writer.tables["rays"].recover()
        self._stages = self._rays["stage"].to_numpy()
        self._history = history_of({name: writer.tables[name].recover() for name in EVALUATION_TABLES}, free)
        if writer.manifest.get("first_stage", 0) is None:
            self._plan_afresh()

    @property
    def first_stage(self) -> int:
        """The stage from which on the search's plan is replayed."""
        return self._writer.manifest.get("first_stage", 0)

    @property
    def kept_ends(self) -> dict[str, End]:
        """The ends that an earlier plan had finished with."""
        return {aim: End(**end) for aim, end in self._writer.manifest.get("kept_ends", {}).items()}

    def _plan_afresh(self) -> None:
        """The stored stages are not what the plan would now give, so a new plan starts from all that they found."""
        last = max(self._stages.max(initial=-1), self._history.stage.max(initial=-1))
        self._writer.amend_manifest(first_stage=int(last) + 1)

    def forget_plan(self) -> None:
        """Plan afresh, and search again for the ends that earlier plans had finished with."""
        self._writer.manifest["kept_ends"] = {}
        self._plan_afresh()

    def history(self) -> History:
        """The stored evaluations."""
        return self._history

    def counts(self) -> dict[str, int]:
        """The number of rows in each table of evaluations."""
        history = self._history
        tests = {"accepted": int(history.accepted.sum()), "rejected": int(history.rejected.sum())}
        failed = int(history.failed.sum())
        return tests | {"screens": len(history) - sum(tests.values()) - failed, "failed": failed}

    def stored_rays(self, stage: int) -> Sequence[Ray] | None:
        """The rays of a stage, if it was planned before."""
        if not (rows := np.flatnonzero(self._stages == stage)).size:
            return None
        return [_ray(row) for row in self._rays.slice(rows[0], len(rows)).to_pylist()]

    def add_rays(self, stage: int, rays: Sequence[Ray]) -> None:
        """Store a new stage's rays."""
        for ray in rays:
            columns = {"stage": stage, "margin_of": ray.constraint, "moments": ray.constraint == "moments"}
            self._writer.tables["rays"].append(vars(ray) | columns)

    def failures(self) -> Iterator[tuple[Key, Ray, Floats]]:
        """Each failed evaluation, with its ray and its point."""
        failed = self._history[self._history.failed]
        for stage in np.unique(failed.stage).tolist():
            rays = {ray.number: ray for ray in self.stored_rays(stage) or []}
            own = failed.stages(stage, stage + 1)
            for point, number, step in zip(own.points, own.ray.tolist(), own.step.tolist(), strict=True):
                if number in rays:
                    yield (stage, number, step), rays[number], point

    def forget_failures(self, keys: Collection[Key]) -> None:
        """Remove these failed rows. Later stages were planned around them, so the plan starts afresh."""

        def kept(*columns: np.ndarray) -> np.ndarray:
            return np.array([key not in keys for key in zip(*(c.tolist() for c in columns), strict=True)], dtype=bool)

        self.forget_plan()  # the failures may be what ended an end
        history = self._history
        self._history = history[~history.failed | kept(history.stage, history.ray, history.step)]
        self._writer.tables["failed"].keep(lambda part: kept(*(part[c].to_numpy() for c in ("stage", "ray", "step"))))
