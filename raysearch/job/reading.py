"""From a job file, or a dict shaped like one, to validated settings."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import pandas as pd
from pydantic import BaseModel, ValidationError

from raysearch.errors import InputError, suggestion
from raysearch.job.encoding import decode
from raysearch.job.overrides import apply_override, join_dotted_names
from raysearch.job.settings import Job
from raysearch.support.locations import absolute
from raysearch.uris import is_uri, shown

JobSource = str | os.PathLike[str] | Mapping[str, Any]
Settings = TypeVar("Settings", bound=BaseModel)


def read_job(source: JobSource, overrides: Iterable[str] = ()) -> Job:
    """A job's settings, with the overrides applied."""
    return read_settings(Job, source, overrides)


def read_settings(schema: type[Settings], source: JobSource, overrides: Iterable[str] = ()) -> Settings:
    """Paths in the file count from its folder; paths in a dict or an override count from the working directory."""
    if isinstance(source, Mapping):
        document = as_in_a_file(source)
        name = "The job"
    elif is_uri(os.fspath(source)):
        raise InputError(f"The job {shown(os.fspath(source))} is a URI. Give a file on this machine.")
    else:
        document = _parse(Path(source))
        name = os.fspath(source)
        _anchor_paths(document, Path(source).parent)
    join_dotted_names(document)
    for override in overrides:
        apply_override(document, override)
    _anchor_paths(document, Path())
    return validate(schema, document, name)


def as_in_a_file(value: Any) -> Any:
    """As a file would give it, in Python's own numbers and lists. A model or a function stays itself."""
    if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        value = value.tolist()
    if isinstance(value, Mapping) and not hasattr(value, "shape"):  # one kind of sparse matrix is a dict
        return {as_in_a_file(key): as_in_a_file(own) for key, own in value.items()}
    if isinstance(value, list | range):
        return list(map(as_in_a_file, value))
    return tuple(map(as_in_a_file, value)) if type(value) is tuple else value


def _parse(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r\n?", "\n", decode(path.read_bytes(), None, str(path)).text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. `raysearch init airline` writes a job.") from None
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_advice(text, str(error))}") from None


def _toml_advice(text: str, error: str) -> str:
    """Word processors and web pages put in characters that look like spaces, quotes and minus signs."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    character = line[int(place[2]) - 1 :][:1] if place else ""
    if character.isalpha() and not character.isascii():
        return f"Put the name or text with '{character}' in quotes, in: {line.strip()}"
    if not character.isascii():
        name = unicodedata.name(character, "character").lower()
        return f"It has a {name} (U+{ord(character):04X}) there. Type that again in a plain text editor."
    if "\\" in line:
        return f"Write a path with / or in 'single quotes', in: {line.strip()}"
    return f"Correct that line: {line.strip()[:100]}" if line.strip() else "Correct that line."


def _anchor_paths(document: dict[str, Any], base: Path) -> None:
    data = document.get("data")
    model = document.get("model")
    if isinstance(data, dict) and isinstance(data.get("path"), str | os.PathLike):
        data["path"] = absolute(data["path"], base)
    if isinstance(model, dict) and "name" in model:
        model["name"] = _anchored_code(model["name"], base)
    if isinstance(model, dict) and isinstance(links := model.get("links"), str | os.PathLike):
        # A user's model may have an option of this name that is no file.
        is_a_file = model.get("name") == "peers" or os.path.isfile(base / links)
        model["links"] = absolute(links, base) if is_a_file else links
    if isinstance(study := document.get("study"), dict) and "sample" in study:
        study["sample"] = _anchored_code(study["sample"], base)
    counterfactuals = document.get("counterfactuals")
    for settings in counterfactuals.values() if isinstance(counterfactuals, dict) else []:
        if isinstance(settings, dict) and isinstance(settings.get("data"), str | os.PathLike):
            settings["data"] = absolute(settings["data"], base)
    if isinstance(quantities := document.get("quantities"), dict):
        for name, quantity in quantities.items():
            if isinstance(quantity, dict) and "function" in quantity:
                quantity["function"] = _anchored_code(quantity["function"], base)
            else:
                quantities[name] = _anchored_code(quantity, base)


def _anchored_code(reference: Any, base: Path) -> Any:
    """`file.py:name` with the file's whole path. Anything else stays as it is."""
    file, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
    return f"{absolute(file, base)}:{name}" if file.endswith(".py") else reference


def validate(schema: type[Settings], document: Mapping[str, Any], name: str, section: str = "") -> Settings:
    """Settings from a document, or an InputError that names each wrong key. `section` goes before those keys."""
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(schema, problem, section) for problem in error.errors())
        raise InputError(f"{name}: " + "\n".join(problems)) from None


def _explain(schema: type[BaseModel], problem: Mapping[str, Any], section: str) -> str:
    location = [str(part) for part in problem["loc"]]
    key = section + ".".join(location)
    if problem["type"] == "extra_forbidden":
        return f"unknown key '{key}'. {suggestion(location[-1], _keys_at(schema, location[:-1]))}"
    if problem["type"] == "missing":
        return f"'{key}' is missing. Add it."
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"'{key}' = {problem['input']!r} {message}."


def _keys_at(schema: type[BaseModel], location: list[str]) -> list[str]:
    for part in location:
        if part in schema.model_fields:
            pending = [schema.model_fields[part].annotation]
            while pending:
                kind = pending.pop()
                pending += get_args(kind)
                if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
                    schema = kind
    return list(schema.model_fields)
