"""A user's object that no file holds, such as a model from a notebook, on its way to workers."""

import pickle
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

from raysearch.errors import InputError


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


class Live:
    """A `value` that may hold users' functions. It is pickled with their code. `name` is for messages."""

    def __init__(self, value: Any, name: str) -> None:
        self.value = value
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (pickled(self.value, self.name), self.name)


def _received(content: bytes, name: str) -> Live:
    return Live(pickle.loads(content), name)
