"""Finding a job's model, and carrying a user's own to workers that cannot see its file."""

import atexit
import hashlib
import importlib
import inspect
import shutil
import sys
import sysconfig
import tempfile
import traceback
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ConfigDict, create_model

from raysearch.errors import InputError, ModelError, RaysearchError, suggestion
from raysearch.job.reading import validate
from raysearch.job.settings import ModelSettings
from raysearch.models.protocol import Model, Parameter

BUILT_IN = {
    "airline": "raysearch.models.airline:Airline",
    "entry": "raysearch.models.entry:EntryGame",
    "interval": "raysearch.models.interval:IntervalRegression",
    "consideration": "raysearch.models.consideration:Consideration",
}
_local_modules: set[str] = set()  # users' modules imported so far, forgotten before each load so that edits count


@dataclass(frozen=True)
class ModelRecipe:
    """All that another process needs to build the model."""

    module: str
    class_name: str
    options: Mapping[str, Any]
    sources: Mapping[str, bytes] = field(default_factory=dict)  # a user's file and its neighbours, by relative path

    def digests(self) -> dict[str, str]:
        return {
            name: hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]
            for name, source in self.sources.items()
        }

    def build(self) -> Model:
        folder = None
        if self.sources:
            folder = Path(tempfile.mkdtemp(prefix="raysearch-model-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            for name, source in self.sources.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(source)
        return self._instantiate(_import(self.module, folder)[0])

    def _instantiate(self, module: ModuleType) -> Model:
        kind = getattr(module, self.class_name, None)
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            models = [
                n for n, v in vars(module).items() if isinstance(v, type) and issubclass(v, Model) and v is not Model
            ]
            hint = suggestion(self.class_name, models) if models else "Derive your class from raysearch.Model."
            raise InputError(f"{self.module} has no subclass of raysearch.Model called '{self.class_name}'. {hint}")
        options = _checked_options(kind, self.options)
        try:
            model = kind(**options)
        except RaysearchError:
            raise
        except Exception:
            raise ModelError(f"{self.class_name}.__init__ crashed:\n{traceback.format_exc()}") from None
        _check_attributes(model)
        return model


def load_model(settings: ModelSettings) -> tuple[Model, ModelRecipe]:
    where, colon, class_name = BUILT_IN.get(settings.name, settings.name).rpartition(":")
    if not colon:
        raise InputError(
            f"Unknown model '{settings.name}'. {suggestion(settings.name, BUILT_IN)} Your own is named file.py:Class."
        )
    folder = None
    if where.endswith(".py"):
        if not Path(where).is_file():
            raise InputError(f"There is no model file {where}. Correct model.name; it is relative to the job file.")
        folder, where = Path(where).parent, Path(where).stem
    elif settings.name not in BUILT_IN:
        folder = _folder_of(where)
    module, sources = _import(where, folder)
    recipe = ModelRecipe(where, class_name, settings.model_extra or {})
    return recipe._instantiate(module), replace(recipe, sources=sources)


def _is_installed(path: Path) -> bool:
    libraries = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")] + [Path(__file__).parents[1]]
    return "site-packages" in path.parts or any(path.is_relative_to(library) for library in libraries)


def _folder_of(module: str) -> Path | None:
    """Where a module that is not installed is imported from."""
    if module == "__main__":
        raise InputError("Workers cannot import a model from __main__. Put the class in a file, as file.py:Class.")
    for entry in [*sys.path, "."]:
        path = Path(entry, *module.split(".")).absolute()
        if path.with_suffix(".py").is_file() or (path / "__init__.py").is_file():
            return None if _is_installed(path) else Path(entry).absolute()
    return None


def _import(name: str, folder: Path | None) -> tuple[ModuleType, dict[str, bytes]]:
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
            raise InputError(f"Cannot import the model {name}: {error}. Install it, or correct model.name.") from None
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


def _checked_options(kind: type[Model], options: Mapping[str, Any]) -> dict[str, Any]:
    """Validate the `[model]` table against the signature of `__init__`."""
    arguments = list(inspect.signature(kind).parameters.values())
    try:
        hints = typing.get_type_hints(kind.__init__, include_extras=True)
    except NameError:
        hints = {}
    fields: dict[str, Any] = {
        argument.name: (hints.get(argument.name, Any), ... if argument.default is argument.empty else argument.default)
        for argument in arguments
        if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    }
    open_ended = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    config = ConfigDict(
        extra="allow" if open_ended else "forbid", arbitrary_types_allowed=True, protected_namespaces=()
    )
    return dict(validate(create_model("Options", __config__=config, **fields), options, "The job", "model."))


def _check_attributes(model: Model) -> None:
    name = type(model).__name__
    parameters = getattr(model, "parameters", None)
    if not (
        isinstance(parameters, Mapping) and parameters and all(isinstance(p, Parameter) for p in parameters.values())
    ):
        raise InputError(f'{name}.parameters must map names to Parameters, like {{"slope": Parameter(start=1.0)}}.')
    if not model.provides("predict"):
        raise InputError(f"{name} has no `predict`. Add the method predict(self, theta, x, u).")
    if isinstance(model.outcomes, str) or isinstance(model.covariates, str):
        raise InputError(f'{name}.outcomes and .covariates must be lists of column names, like ["y"].')
    if not model.outcomes and not model.provides("blocks"):
        raise InputError(f'{name} names no outcome. Set outcomes = ["y"] to the data\'s outcome columns.')
    if model.shock_distribution not in ("normal", "uniform"):
        raise InputError(f'{name}.shock_distribution must be "normal" or "uniform". Use `latent` for other laws.')
