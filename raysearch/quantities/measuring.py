"""Computing quantities at given θ, on the driver or on a worker."""

import time
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from raysearch.errors import InputError, NumericalError, RaysearchError
from raysearch.inference.tester import Tester
from raysearch.models import calls
from raysearch.models.protocol import Block, Model, Theta
from raysearch.quantities.definitions import Quantity
from raysearch.quantities.simulation import Simulation

Bounds = tuple[float, float]
# By tester, and then by definition. A process imports each function once.
_functions: weakref.WeakKeyDictionary[Tester, dict[str, Callable[[Theta], Bounds]]] = weakref.WeakKeyDictionary()


class Measured(NamedTuple):
    """A quantity's least and greatest value at one θ, or why it has none."""

    lower: float = np.nan
    upper: float = np.nan
    error: str | None = None


def bounds_function(quantity: Quantity, model: Model, blocks: Sequence[Block], seed: int) -> Callable[[Theta], Bounds]:
    """From θ to the quantity's least and greatest value there."""
    function, simulates, options = quantity.bind(quantity.code.load())
    arguments = [Simulation(model, blocks, seed)] if simulates else []
    return lambda theta: _as_bounds(calls.guarded(function, dict(theta), *arguments, **options), quantity.name, theta)


def _function(tester: Tester, quantity: Quantity) -> Callable[[Theta], Bounds]:
    known = _functions.setdefault(tester, {})
    if quantity.digest not in known:
        blocks = [cached.block for cached in tester.blocks]
        known[quantity.digest] = bounds_function(quantity, tester.model, blocks, tester.blocks[0].seed)
    return known[quantity.digest]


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


def measure(tester: Tester, quantity: Quantity, thetas: Sequence[Theta]) -> list[Measured]:
    """A task for a worker. A θ at which the function fails spoils no other."""
    function, found = _function(tester, quantity), []
    for theta in thetas:
        try:
            found.append(Measured(*function(theta)))
        except RaysearchError as error:
            found.append(Measured(error=str(error)))
    return found


class Tried(NamedTuple):
    """Each quantity's bounds at one θ, and the CPU time that they take once their functions have been set up."""

    bounds: dict[str, Bounds]
    seconds: float


def try_quantities(tester: Tester, quantities: Sequence[Quantity], theta: Theta) -> Tried:
    """Raises if a function fails at θ, or gives two answers."""
    found, seconds = {}, 0.0
    for quantity in quantities:
        try:
            found[quantity.name], taken = try_quantity(tester, quantity, theta)
        except NumericalError as error:
            raise InputError(str(error)) from None
        seconds += taken
    return Tried(found, seconds)


def try_quantity(tester: Tester, quantity: Quantity, theta: Theta) -> tuple[Bounds, float]:
    """Its bounds at θ, and the CPU time that they take. Raises if it fails there, or gives two answers."""
    function = _function(tester, quantity)
    bounds = function(theta)
    began = time.process_time()
    if function(theta) != bounds:
        raise InputError(
            f"The quantity '{quantity.name}' gave two answers for the same θ, so it has randomness of its own. "
            "Simulate with its `simulation` argument, or seed a generator inside the function."
        )
    return bounds, time.process_time() - began
