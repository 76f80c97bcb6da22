"""Importing a user's Python file, and carrying it to workers that cannot see it."""

import functools
import hashlib
import importlib
import inspect
import os
import pickle
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from raysearch.errors import InputError, ModelError
from raysearch.models.companions import find_companions
from raysearch.models.live_code import Live, is_installed
from raysearch.models.scratch import scratch_folder

_local_modules: set[str] = set()  # users' modules imported so far, forgotten before each load so that edits count
_local_folders: list[str] = []  # those at the end of sys.path, for imports inside functions


@dataclass(frozen=True)
class Code:
    """A module, in a form that another process can import."""

    module: str
    sources: Mapping[str, bytes] = field(default_factory=dict)  # a user's file and its neighbours, by relative path
    companions: Mapping[str, bytes] = field(default_factory=dict)  # other files that they name
    works_in_its_folder: bool = False  # whether that was the working directory, so that it may open them by name

    def load(self) -> ModuleType:
        """Import it from a copy of its files."""
        if not self.sources:
            return _import(self.module, None)[0]
        files = {**self.sources, **self.companions}
        depth = max(Path(name).parts.count("..") for name in files)
        version = hashlib.sha256(pickle.dumps(files)).hexdigest()[:16]  # so that edited files get a new folder
        folder = _scratch().joinpath(version, *["inner"] * depth)  # deep enough for files above the model's own
        for name, content in files.items():
            if not (file := Path(os.path.normpath(folder / name))).exists():
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
        if self.works_in_its_folder and not all(map(os.path.exists, self.companions)):
            os.chdir(folder)  # on another machine than the driver's
        module = _import(self.module, folder)[0]
        _allow_later_imports(folder, self.companions)
        return module


class LiveCode(Code):
    """One object in place of a module's file. It is the module's only name, and is pickled only if workers need it."""

    def __init__(self, name: str, value: Any) -> None:
        super().__init__(name)
        vars(self)["_live"] = Live(value, name)  # the base class is frozen

    def load(self) -> ModuleType:
        """A module that holds the object."""
        module = ModuleType(self.module)
        setattr(module, self.module, vars(self)["_live"].value)
        return module


@functools.cache
def _scratch() -> Path:
    return scratch_folder("raysearch-model-")


def _allow_later_imports(folder: Path, companions: Mapping[str, bytes]) -> None:
    modules = [name.removesuffix(".py").removesuffix("/__init__") for name in companions if name.endswith(".py")]
    _local_modules.update({name.replace("/", ".") for name in modules} - sys.modules.keys())
    if modules:
        others = [entry for entry in sys.path if entry not in _local_folders]
        _local_folders[:] = dict.fromkeys([str(folder), *_local_folders])
        sys.path[:] = others + _local_folders


def find_code(where: str, key: str, options: Any = None) -> tuple[ModuleType, Code]:
    """Import `where`, a .py file or a module's name. `key` is the job's key for it, and `options` may name files."""
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise InputError(f"There is no file {where}. Correct {key}; it is relative to the job file.")
        folder: Path | None = Path(where).parent
        where = Path(where).stem
    else:
        folder = None if where.startswith("raysearch.") else _folder_of(where)
    module, sources = _import(where, folder, key)
    if folder is None:
        return module, Code(where)
    companions = find_companions(folder, sources, options)
    _allow_later_imports(folder, companions)
    return module, Code(where, sources, companions, folder.samefile("."))


def _folder_of(module: str) -> Path | None:
    """Where a module that is not installed is imported from."""
    if module == "__main__":
        raise InputError(
            "Workers cannot import from __main__. Give the object itself, as in {'model': MyModel()}, or put the code "
            "in a file and name it as file.py:Name."
        )
    for entry in [*sys.path, "."]:
        path = Path(entry, *module.split(".")).absolute()
        if path.with_suffix(".py").is_file() or (path / "__init__.py").is_file():
            return None if is_installed(path) else Path(entry).absolute()
    return None


def _import(name: str, folder: Path | None, key: str = "the job") -> tuple[ModuleType, dict[str, bytes]]:
    """Import a module, afresh if it is in `folder`, and return the source of all that it drew from there."""
    known = dict(sys.modules)
    if folder is not None:
        for stale in [*_local_modules, name]:
            sys.modules.pop(stale, None)
        _local_modules.clear()
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()
    wrote_no_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = wrote_no_bytecode or folder is not None
    before = set(sys.modules)
    try:
        module = _import_fresh(name, folder)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError):
            raise InputError(f"Cannot import {name}: {error}. Install it, or correct {key}.") from None
        raise ModelError(f"Importing {name} crashed:\n{traceback.format_exc()}") from None
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        if folder is not None:
            sys.path.remove(str(folder))
    if folder is None:
        return module, {}
    sources = {}
    seen = set()
    pending = [module, *(sys.modules[new] for new in set(sys.modules) - before)]
    while pending:
        used = pending.pop()
        file = Path(getattr(used, "__file__", None) or "/")
        is_local = used is module or (file.is_relative_to(folder) and not is_installed(file))
        if file not in seen and file.suffix == ".py" and is_local:
            seen.add(file)
            sources[file.relative_to(folder).as_posix()] = file.read_bytes()
            if used.__name__ not in before:
                _local_modules.add(used.__name__)
            # Neighbours that were imported earlier show only in the names that this module holds.
            pending += filter(None, map(inspect.getmodule, list(vars(used).values())))
    if name in known and is_installed(Path(getattr(known[name], "__file__", None) or __file__)):
        sys.modules[name] = known[name]  # a user's file may share its name with a library
        _local_modules.discard(name)
    return module, dict(sorted(sources.items()))


def _import_fresh(name: str, folder: Path | None) -> ModuleType:
    file = folder / f"{name}.py" if folder else None
    if file is None or not file.is_file():
        return importlib.import_module(name)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module
