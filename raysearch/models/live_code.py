"""A user's object that no file holds, such as a model from a notebook: its fingerprint, and its way to workers."""

import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError

_WITHOUT_MEANING = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__static_attributes__"}
_WITHOUT_MEANING |= {"_abc_impl", "__slotnames__", "__annotations__", "__dataclass_fields__", "__dataclass_params__"}


def is_installed(path: Path) -> bool:
    """Whether this file belongs to a library, which workers have too."""
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")] + [Path(__file__).parents[1]]
    return "site-packages" in path.parts or any(path.is_relative_to(library) for library in libraries)


def _is_users(module_name: str | None) -> bool:
    module = sys.modules.get(module_name or "")
    file = getattr(module, "__file__", None)
    return module is None or module_name == "__main__" or (file is not None and not is_installed(Path(file)))


def pickled(value: Any, name: str) -> bytes:
    """With the code of every class and function that is not installed. It must not be loaded in this process, where
    that would cut the user's classes off from their globals."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for key, module in list(sys.modules.items())
        if isinstance(module, types.ModuleType) and module.__name__ == key not in registered and _is_users(key)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to workers: {error}. Keep open files, connections and locks out of its attributes "
            "and of the globals that it uses, or put it in a file and name that as file.py:Name."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def digest_of(value: Any) -> str:
    """Of its state, its code and the globals which that uses. Comments, cells and restarts do not change it."""
    digest = hashlib.sha256()
    for part in _parts(value, []):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"/")
    return digest.hexdigest()[:16]


def _parts(value: Any, seen: list[Any]) -> Iterator[str | bytes]:
    """`seen` holds the objects on the way here, so that circles end."""
    if value is None or value is Ellipsis or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif any(value is other for other in seen):
        yield "again"
    else:
        for part in _members(value):
            yield from [part.text] if isinstance(part, _Literal) else _parts(part, [*seen, value])


class _Literal:
    def __init__(self, text: str | bytes) -> None:
        self.text = text


def _members(value: Any) -> list[Any]:
    """What gives an object its meaning."""
    match value:
        case np.ndarray() if value.dtype != object:
            return [str(value.dtype), value.shape, _Literal(value.tobytes())]
        case np.ndarray():
            return [value.tolist()]
        case pd.DataFrame() | pd.Series():
            return [_Literal(value.to_csv())]
        case list() | tuple():
            return ["[", *value, "]"]
        case set() | frozenset():
            return ["{", *sorted(map(digest_of, value)), "}"]
        case Mapping():
            return [list(value.items())]
        case types.ModuleType():
            return [value.__name__]
        case types.CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case type() | types.FunctionType() if not _is_users(value.__module__):
            return [value.__module__, value.__qualname__]
        case type():
            return [value.__bases__, {key: own for key, own in vars(value).items() if key not in _WITHOUT_MEANING}]
        case types.FunctionType():
            return _of_function(value)
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case functools.cached_property():
            return [value.func]
    if hasattr(value, "__wrapped__"):  # compiled by Numba, or cached
        return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # such as an open file, whose content is no part of the model
        return [type(value)]
    return [type(value), reduced if isinstance(reduced, str) else reduced[1:3]]


def _of_function(function: types.FunctionType) -> list[Any]:
    names = _names_in(function.__code__)
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, module in list(used.items()):
        if isinstance(module, types.ModuleType) and _is_users(module.__name__):
            used[name] = {key: vars(module)[key] for key in names if key in vars(module)}
    enclosed = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, used]


def _names_in(code: types.CodeType) -> list[str]:
    inner = (name for own in code.co_consts if isinstance(own, types.CodeType) for name in _names_in(own))
    return list(dict.fromkeys([*code.co_names, *inner]))
