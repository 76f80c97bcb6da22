"""Calling a user's code. A crash becomes a ModelError that has the traceback."""

import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from raysearch.errors import ModelError, RaysearchError
from raysearch.models.protocol import Theta

Returned = TypeVar("Returned")


def describe(theta: Theta) -> str:
    """θ for a message, with all its digits."""
    return "θ = {" + ", ".join(f"{name}: {value!r}" for name, value in theta.items()) + "}"


def guarded(method: Callable[..., Returned], theta: Theta, /, *arguments: Any, **options: Any) -> Returned:
    """Call a user's code at θ. A crash becomes a ModelError with θ and the traceback."""
    try:
        return method(theta, *arguments, **options)
    except (RaysearchError, MemoryError):
        raise
    except Exception as error:
        name = getattr(method, "__qualname__", repr(method))
        raise ModelError(f"{name} crashed at {describe(theta)}\n{own_traceback(error)}") from None


def guarded_without_theta(method: Callable[..., Returned], *arguments: Any) -> Returned:
    """The same, for a method that takes no θ."""
    try:
        return method(*arguments)
    except (RaysearchError, MemoryError):
        raise
    except Exception as error:
        name = getattr(method, "__qualname__", repr(method))
        raise ModelError(f"{name} crashed:\n{own_traceback(error)}") from None


def own_traceback(error: Exception) -> str:
    """The traceback from the model's first frame on."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
