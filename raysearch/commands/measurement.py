"""Keeps a run's quantities computed, at each evaluation where the search or a reader needs them."""

import functools
import sys
from collections.abc import Sequence

import numpy as np

from raysearch.errors import ClusterError
from raysearch.problem import Problem
from raysearch.quantities.measuring import Measured, measure
from raysearch.quantities.poles import infinite_sides
from raysearch.runtime.executor import Done, Executor
from raysearch.runtime.limits import time_limited
from raysearch.runtime.worker import Failure
from raysearch.search.endpoints import UNBOUNDED, End, Target
from raysearch.search.history import History
from raysearch.search.quantity_targets import needs_value, quantity_targets
from raysearch.store.manifest import names_in_tables
from raysearch.store.quantities import Key, QuantityValues, keys_of
from raysearch.store.schema import QUANTITIES
from raysearch.store.writer import Writer
from raysearch.support.arrays import Floats

_POINTS_A_TASK = 16


class Measurer:
    """Asks workers for the values that the folder lacks, and stores them."""

    def __init__(self, problem: Problem, writer: Writer, executor: Executor) -> None:
        self._problem = problem
        self._writer = writer
        self._executor = executor
        self._definitions = writer.manifest["definitions"]
        self._values = QuantityValues(self._definitions)
        for row in writer.tables[QUANTITIES].recover().to_pylist() if problem.quantities else []:
            self._values.add(row)

    def targets(self) -> list[Target]:
        """Both ends of each quantity."""
        targets = []
        for name in self._definitions:
            targets += quantity_targets(self._problem.space, name, functools.partial(self._values.bounds, name))
        return targets

    def unbounded_ends(self, history: History) -> dict[str, End]:
        """The ends of quantities that have a pole among the accepted points, by their aims."""
        ends = {}
        in_tables = names_in_tables(self._writer.manifest)
        for target in self.targets():
            accepted = history[history.counts_for(target.name)]
            if target.name not in in_tables and len(accepted) > 1 and self._has_a_pole(target, accepted):
                ends[target.aim] = End(UNBOUNDED, sys.float_info.max)
        return ends

    def _has_a_pole(self, target: Target, accepted: History) -> bool:
        """It is sought between the quantity's own extremes, and between those of each parameter."""
        problem = self._problem

        def value_at(point: Floats) -> float:
            if not problem.space.feasible(point):
                return np.nan
            with time_limited(problem.give_up_after, f"the quantity '{target.name}'"):
                return getattr(problem.tester.quantities.measure(target.name, problem.space.theta(point)), target.side)

        columns = np.column_stack([np.nan_to_num(self._values.bounds(target.name, accepted)), accepted.points])
        pairs = dict.fromkeys(zip(columns.argmin(axis=0), columns.argmax(axis=0), strict=True))
        return any(target.side in infinite_sides(value_at, *accepted.points[list(pair)]) for pair in pairs)

    def measure(self, evaluations: History) -> None:
        """Compute the values that these evaluations lack, and wait for them."""
        asked = False
        for name in self._definitions:
            due = evaluations[needs_value(name, evaluations)]
            due = due[~self._values.is_stored(name, due)]
            for first in range(0, len(due), _POINTS_A_TASK):
                self._ask(name, due[first : first + _POINTS_A_TASK])
                asked = True
        if asked:
            self._executor.wait()

    def _ask(self, name: str, evaluations: History) -> None:
        def receive(done: Done) -> None:
            if not isinstance(done.value, Failure):
                self._store(name, list(keys_of(evaluations)), done.value)
            elif done.value.of_machine:
                raise ClusterError(f"The workers cannot compute the quantity '{name}'. {done.value.message}")
            elif len(evaluations) == 1:
                self._store(name, list(keys_of(evaluations)), [Measured(error=done.value.message)])
            else:  # one θ has brought its whole task down
                for row in range(len(evaluations)):
                    self._ask(name, evaluations[row : row + 1])

        thetas = [self._problem.space.theta(point) for point in evaluations.points]
        self._executor.call(receive, measure, name, thetas)

    def _store(self, name: str, keys: Sequence[Key], found: Sequence[Measured]) -> None:
        label = {"quantity": name, "definition": self._definitions[name]}
        for key, measured in zip(keys, found, strict=True):
            row = label | dict(zip(("round", "ray", "step"), key, strict=True)) | measured._asdict()
            self._writer.tables[QUANTITIES].append(row)
            self._values.add(row)
