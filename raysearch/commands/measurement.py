"""Keeps a run's quantities computed, at each evaluation where the search or a reader needs them."""

import functools
from collections.abc import Callable, Sequence

from raysearch.errors import ClusterError
from raysearch.problem import Problem
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.measuring import Measured, measure
from raysearch.runtime.dispatch import Dispatcher, Done
from raysearch.runtime.worker import Failure
from raysearch.search.endpoints import Target
from raysearch.search.history import History
from raysearch.search.quantity_targets import needs_value, quantity_targets
from raysearch.store.quantities import Key, QuantityValues, keys_of
from raysearch.store.schema import QUANTITIES
from raysearch.store.writer import Writer

_POINTS_A_TASK = 16


class Measurer:
    """Asks workers for the values that the folder lacks, and stores them."""

    def __init__(self, problem: Problem, writer: Writer, dispatcher: Callable[[], Dispatcher]) -> None:
        self._problem, self._writer, self._dispatcher = problem, writer, dispatcher
        self._values = QuantityValues(writer.manifest["definitions"])
        for row in writer.tables[QUANTITIES].recover().to_pylist() if problem.quantities else []:
            self._values.add(row)

    def targets(self) -> list[Target]:
        """Both ends of each quantity."""
        targets = []
        for name, settings in (self._problem.job.quantities or {}).items():
            bounds, denominator = functools.partial(self._values.bounds, name), settings.ratio and settings.ratio[1]
            targets += quantity_targets(self._problem.space, name, bounds, denominator)
        return targets

    def ask(self, evaluations: History) -> bool:
        """Hand out the work for these evaluations. Returns whether there is any."""
        asked = False
        for quantity in self._problem.quantities:
            due = evaluations[needs_value(quantity.name, evaluations)]
            due = due[~self._values.is_stored(quantity.name, due)]
            for first in range(0, len(due), _POINTS_A_TASK):
                self._ask(quantity, due[first : first + _POINTS_A_TASK])
                asked = True
        return asked

    def _ask(self, quantity: Quantity, evaluations: History) -> None:
        def receive(done: Done) -> None:
            if not isinstance(done.value, Failure):
                self._store(quantity, list(keys_of(evaluations)), done.value)
            elif done.value.of_machine:
                raise ClusterError(f"The workers cannot compute the quantity '{quantity.name}'. {done.value.message}")
            elif len(evaluations) == 1:
                self._store(quantity, list(keys_of(evaluations)), [Measured(error=done.value.message)])
            else:  # one θ has brought its whole task down
                for row in range(len(evaluations)):
                    self._ask(quantity, evaluations[row : row + 1])

        thetas = [self._problem.space.theta(point) for point in evaluations.points]
        self._dispatcher().call(receive, measure, quantity, thetas)

    def _store(self, quantity: Quantity, keys: Sequence[Key], found: Sequence[Measured]) -> None:
        label = {"quantity": quantity.name, "definition": quantity.digest}
        for key, measured in zip(keys, found, strict=True):
            row = label | dict(zip(("round", "ray", "step"), key, strict=True)) | measured._asdict()
            self._writer.tables[QUANTITIES].append(row)
            self._values.add(row)
