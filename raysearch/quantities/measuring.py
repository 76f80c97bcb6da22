"""Computing quantities at given θ, on the driver or on a worker."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from raysearch.errors import InputError, NumericalError, RaysearchError
from raysearch.models import calls
from raysearch.models.protocol import Block, Theta
from raysearch.models.view import Law
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.families import Member
from raysearch.quantities.simulation import Simulation

Bounds = tuple[float, float]


class Measured(NamedTuple):
    """A quantity's least and greatest value at one θ, or why it has none."""

    lower: float = np.nan
    upper: float = np.nan
    error: str | None = None


def bounds_function(quantity: Quantity, law: Law, blocks: Sequence[Block], seed: int) -> Callable[[Theta], Bounds]:
    """From θ to the quantity's least and greatest value there."""
    if isinstance(quantity, Member):
        return functools.partial(quantity.bounds, law)
    function, simulates, options = quantity.bind(quantity.code.load())
    arguments = [Simulation(law.model, blocks, seed)] if simulates else []
    return lambda theta: _as_bounds(calls.guarded(function, dict(theta), *arguments, **options), quantity.name, theta)


def _as_bounds(returned: object, name: str, theta: Theta) -> Bounds:
    try:
        values = np.asarray(returned, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    if returned is None or len(values) not in (1, 2):
        raise InputError(f"The quantity '{name}' returned {returned!r:.80}. Return a number, or (lower, upper).")
    if not values[0] <= values[-1]:
        raise NumericalError(
            f"The quantity '{name}' gave NaN, or a lower bound above its upper, at {calls.describe(theta)}. Make it "
            "a number there."
        )
    return float(values[0]), float(values[-1])


class Tried(NamedTuple):
    """Each quantity's bounds at one θ, and the CPU time that they take once their functions have been set up."""

    bounds: dict[str, Bounds]
    seconds: float


class Quantities:
    """A job's quantities, ready for any θ. Each process has one, and imports each function once."""

    def __init__(self, quantities: Sequence[Quantity], law: Law, blocks: Sequence[Block], seed: int) -> None:
        by_name = {quantity.name: quantity for quantity in quantities}
        self.names = list(by_name)
        self._of_functions = [quantity.name for quantity in quantities if not isinstance(quantity, Member)]
        self._function = functools.cache(lambda name: bounds_function(by_name[name], law, blocks, seed))

    def measure(self, name: str, theta: Theta) -> Measured:
        """One quantity at θ. If its function fails there, that is the result."""
        function = self._function(name)
        try:
            return Measured(*function(theta))
        except RaysearchError as error:
            return Measured(error=str(error))

    def try_all(self, theta: Theta) -> Tried:
        """Raises if a function fails at θ, or gives two answers."""
        found = {}
        seconds = 0.0
        for name in self._of_functions:
            try:
                found[name], taken = self.try_one(name, theta)
            except NumericalError as error:
                raise InputError(str(error)) from None
            seconds += taken
        return Tried(found, seconds)

    def try_one(self, name: str, theta: Theta) -> tuple[Bounds, float]:
        """Its bounds at θ, and the CPU time that they take. Raises if it fails there, or gives two answers."""
        function = self._function(name)
        bounds = function(theta)
        began = time.process_time()
        if function(theta) != bounds:
            raise InputError(
                f"The quantity '{name}' gave two answers for the same θ, so it has randomness of its own. "
                "Simulate with its `simulation` argument, or seed a generator inside the function."
            )
        return bounds, time.process_time() - began


class Host(Protocol):
    """A worker's state."""

    quantities: Quantities


def measure(host: Host, name: str, thetas: Sequence[Theta]) -> list[Measured]:
    """A task for a worker. A θ at which the function fails spoils no other."""
    return [host.quantities.measure(name, theta) for theta in thetas]
