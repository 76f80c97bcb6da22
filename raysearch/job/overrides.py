"""`--set key=value`, and names with dots in them, which R gives its columns and TOML takes for nesting."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any

from raysearch.errors import InputError
from raysearch.job.settings import ParameterSettings

_PART = r"""\s*(?:"[^"]*"|'[^']*'|[^.="']+)\s*"""
_OVERRIDE = re.compile(rf"({_PART}(?:\.{_PART})*)=(.*)", re.DOTALL)
_VALUES_BY_NAME = ("truth", "categorical")


def apply_override(document: dict[str, Any], override: str) -> None:
    """Set one key of a job. A value that is not TOML is text."""
    if not (match := _OVERRIDE.fullmatch(override)):
        raise InputError(f"Cannot read --set {override}. Write it as section.key=value.")
    try:
        value = tomllib.loads(f"value = {match[2]}")["value"]
    except tomllib.TOMLDecodeError:
        value = match[2].strip()
    *sections, last = _joined([part.strip().strip("\"'") for part in re.findall(_PART, match[1])], value)
    table = document
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"Cannot set {match[1]}: '{section}' is a value, not a section. Set '{section}' itself.")
    if sections[:1] == ["parameters"] and len(sections) == 2:
        for replaced in list(table) if last in ("fixed", "same_as") else ["fixed", "same_as"]:
            table.pop(replaced, None)
    table[last] = value


def _joined(key: list[str], value: Any) -> list[str]:
    """The key, with the parts of a dotted name made one, where only a name can stand."""
    if key[0] == "parameters" and len(key) > 2:
        return [key[0], ".".join(key[1:])] if isinstance(value, dict) else [key[0], ".".join(key[1:-1]), key[-1]]
    if key[0] in _VALUES_BY_NAME and len(key) > 2:
        return [key[0], ".".join(key[1:])]
    if key[0] == "combinations" and len(key) > 3:
        return [*key[:2], ".".join(key[2:])]
    return key


def join_dotted_names(document: dict[str, Any]) -> None:
    """Read an unquoted `edu.yrs` as one name, in the tables whose keys are names."""
    combinations = document.get("combinations")
    tables = [document.get(section) for section in _VALUES_BY_NAME]
    for table in tables + (list(combinations.values()) if isinstance(combinations, dict) else []):
        _flatten(table, frozenset())
    _flatten(document.get("parameters"), frozenset(ParameterSettings.model_fields))


def _flatten(table: Any, own_keys: frozenset[str]) -> None:
    def entries(inner: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
        for name, value in inner.items():
            is_nesting = isinstance(value, dict) and value and not own_keys & value.keys()
            if is_nesting and (not own_keys or all(isinstance(part, dict) for part in value.values())):
                yield from entries(value, f"{prefix}{name}.")
            else:
                yield f"{prefix}{name}", value

    if isinstance(table, dict):
        flat = dict(entries(table, ""))
        table.clear()
        table.update(flat)
