"""Importing a user's Python file, and carrying it to workers that cannot see it."""

import atexit
import hashlib
import importlib
import inspect
import shutil
import sys
import sysconfig
import tempfile
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType

from raysearch.errors import InputError, ModelError

_local_modules: set[str] = set()  # users' modules imported so far, forgotten before each load so that edits count


@dataclass(frozen=True)
class Code:
    """A module, in a form that another process can import."""

    module: str
    sources: Mapping[str, bytes] = field(default_factory=dict)  # a user's file and its neighbours, by relative path

    def digests(self) -> dict[str, str]:
        """Of each file, whatever its line endings."""
        return {
            name: hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
            for name, source in self.sources.items()
        }

    def load(self) -> ModuleType:
        """Import it from a copy of its files."""
        folder = None
        if self.sources:
            folder = Path(tempfile.mkdtemp(prefix="raysearch-model-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, source in self.sources.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(source)
        return _import(self.module, folder)[0]


def find_code(where: str, key: str) -> tuple[ModuleType, Code]:
    """Import `where`, which is a .py file or a module's name. `key` is the job's key that names it."""
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise InputError(f"There is no file {where}. Correct {key}; it is relative to the job file.")
        folder: Path | None = Path(where).parent
        where = Path(where).stem
    else:
        folder = None if where.startswith("raysearch.") else _folder_of(where)
    module, sources = _import(where, folder, key)
    return module, Code(where, sources)


def _is_installed(path: Path) -> bool:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")] + [Path(__file__).parents[1]]
    return "site-packages" in path.parts or any(path.is_relative_to(library) for library in libraries)


def _folder_of(module: str) -> Path | None:
    """Where a module that is not installed is imported from."""
    if module == "__main__":
        raise InputError("Workers cannot import from __main__. Put the code in a file, and name it as file.py:Name.")
    for entry in [*sys.path, "."]:
        path = Path(entry, *module.split(".")).absolute()
        if path.with_suffix(".py").is_file() or (path / "__init__.py").is_file():
            return None if _is_installed(path) else Path(entry).absolute()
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
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, folder is not None
    before = set(sys.modules)
    try:
        module = _import_fresh(name, folder)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError):
            raise InputError(f"Cannot import {name}: {error}. Install it, or correct {key}.") from None
        raise ModelError(f"Importing {name} crashed:\n{traceback.format_exc()}") from None
    finally:
        sys.dont_write_bytecode = writes_bytecode
        if folder is not None:
            sys.path.remove(str(folder))
    if folder is None:
        return module, {}
    sources, seen = {}, set()
    pending = [module, *(sys.modules[new] for new in set(sys.modules) - before)]
    while pending:
        used = pending.pop()
        file = Path(getattr(used, "__file__", None) or "/")
        is_local = used is module or (file.is_relative_to(folder) and not _is_installed(file))
        if file not in seen and file.suffix == ".py" and is_local:
            seen.add(file)
            sources[file.relative_to(folder).as_posix()] = file.read_bytes()
            if used.__name__ not in before:
                _local_modules.add(used.__name__)
            # Neighbours that were imported earlier show only in the names that this module holds.
            pending += filter(None, map(inspect.getmodule, list(vars(used).values())))
    if name in known and _is_installed(Path(getattr(known[name], "__file__", None) or __file__)):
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
