"""From an entry of the job's `[quantities]` to something that any process can compute."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from raysearch.errors import InputError, suggestion
from raysearch.job.settings import QuantitySettings
from raysearch.models.loading import checked_options
from raysearch.models.protocol import Model
from raysearch.models.user_code import Code, LiveCode, find_code
from raysearch.quantities.families import Member

_BUILT_IN = "raysearch.quantities.built_in"
SIMULATION = "simulation"  # a function whose second argument has this name is given a Simulation


@dataclass(frozen=True)
class Function:
    """The quantity that is a function of θ, by its place in some code, and the job's options for it."""

    name: str
    code: Code
    function: str
    options: Mapping[str, Any]

    def bind(self, module: ModuleType) -> tuple[Callable[..., Any], bool, dict[str, Any]]:
        """The function in the imported `module`, whether it takes a simulation, and its checked options."""
        function = getattr(module, self.function, None)
        if not callable(function) or isinstance(function, type):
            names = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            hint = suggestion(self.function, names) if names else f"Write it as def {self.function}(theta)."
            raise InputError(f"quantities.{self.name}: {self.code.module} has no function '{self.function}'. {hint}")
        arguments = list(inspect.signature(function).parameters)
        simulates = arguments[1:2] == [SIMULATION]
        try:
            return (
                function,
                simulates,
                checked_options(function, self.options, f"quantities.{self.name}.", 1 + simulates),
            )
        except InputError as error:
            if self.code.module == _BUILT_IN:
                raise
            usage = (
                f"The function is given θ, then a `{SIMULATION}` if it has that argument, and the rest from the job."
            )
            raise InputError(f"{error} {usage}") from None


Quantity = Function | Member


def define(name: str, settings: QuantitySettings, model: Model) -> Function:
    """Find the quantity's function, and check the job's options against it."""
    options = dict(settings.model_extra or {})
    key = f"quantities.{name}"
    code: Code
    if callable(settings.function):
        where = function = "function"
        module = (code := LiveCode(function, settings.function)).load()
    else:
        where, _, function = (settings.function or "ratio").rpartition(":")
        module, code = find_code(where or _BUILT_IN, key, options)
    if settings.ratio is not None:
        options |= dict(zip(("numerator", "denominator"), settings.ratio, strict=True))
        if unknown := [term for term in settings.ratio if term not in model.parameters]:
            raise InputError(
                f"{key} names '{unknown[0]}', which is no parameter. {suggestion(unknown[0], model.parameters)}"
            )
    elif not where:
        offered = [own for own, kind in module.FOR_MODELS.items() if isinstance(model, kind)]
        if function not in offered:
            hint = f"{suggestion(function, offered)} " if offered else ""
            raise InputError(
                f"{key}: this model has no quantity '{function}'. {hint}"
                'A job holds no formulas: give ratio = ["A", "B"], or write a function and name it as "file.py:name".'
            )
    quantity = Function(name, code, function, options)
    quantity.bind(module)
    return quantity
