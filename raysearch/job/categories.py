"""Categorical covariates: each becomes a dummy for every category but its base."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.job.columns import as_label
from raysearch.job.table import Table
from raysearch.job.terms import parse_term

Dummies = Mapping[str, Sequence[str]]  # from a categorical column to the names of its dummies
MOST_CATEGORIES = 100


def add_dummies(table: Table | None, bases: Mapping[str, Any] | None) -> Dummies:
    """Give the table a column COLUMN_CATEGORY for each category that is not its column's base."""
    if not bases:
        return {}
    if table is None:
        raise InputError("[categorical] takes its categories from data. Add a [data] table, or remove it.")
    return {column: _add_column(table, column, as_label(base)) for column, base in bases.items()}


def _add_column(table: Table, column: str, base: str) -> list[str]:
    table.name_by_codes_if_needed(column, base)
    labels = table.categories(column)
    categories = sorted(set(np.unique(labels).tolist()) - {""}, key=_natural_order)
    if not 2 <= len(categories) <= MOST_CATEGORIES:
        raise InputError(
            f"The categorical '{column}' has {len(categories):,} different values, and needs 2 to {MOST_CATEGORIES}. "
            "Pool the rarer ones, or remove it from [categorical]."
        )
    alike = np.array(categories)[pd.Series(categories).str.casefold().duplicated(keep=False)]
    problem = f"'{column}' has categories that differ only in letter case"
    table.refuse(np.isin(labels, alike), problem, "Spell each one way.", column)
    if base not in categories:
        raise InputError(
            f"categorical.{column} gives the base '{base}', which no row has. {suggestion(base, categories)}"
        )
    return _add_categories(table, column, labels, [category for category in categories if category != base])


def _add_categories(table: Table, column: str, labels: np.ndarray, categories: Sequence[str]) -> list[str]:
    missing = np.where(labels == "", np.nan, 0.0)  # refused when a model reads it
    dummies = {f"{column}_{category}": (labels == category) + missing for category in categories}
    table.add_dummies(column, dummies)
    return list(dummies)


def categories_of(column: str, dummies: Dummies) -> list[str]:
    """Those that have a dummy, so all but the base."""
    return [name.removeprefix(f"{column}_") for name in dummies[column]]


def add_known_dummies(table: Table, bases: Mapping[str, Any], dummies: Dummies) -> None:
    """Give the table the dummies of other data, whichever of their categories it has."""
    for column in dummies:
        base = as_label(bases[column])
        categories = categories_of(column, dummies)
        table.name_by_codes_if_needed(column, base)
        labels = table.categories(column)
        problem = f"'{column}' has a category that the model has no coefficient for"
        fix = f"Use {', '.join([base, *categories])}."
        table.refuse(~np.isin(labels, ["", base, *categories]), problem, fix, column)
        _add_categories(table, column, labels, categories)


def _natural_order(label: str) -> list[Any]:
    """So that 9 comes before 10."""
    return [(int(part), part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", label))]


def expanded(options: Any, dummies: Dummies) -> Any:
    """A model's options, with each categorical column in any list replaced by its dummies, also in a term."""
    if isinstance(options, Mapping) and dummies:
        return {key: expanded(value, dummies) for key, value in options.items()}
    if isinstance(options, list | tuple) and dummies:
        parts = (
            _with_dummies(item, dummies) if isinstance(item, str) else [expanded(item, dummies)] for item in options
        )
        return [item for part in parts for item in part]
    return options


def _with_dummies(name: str, dummies: Dummies) -> Sequence[str]:
    if name not in dummies and (term := parse_term(name)):
        return [expanded_term.name for expanded_term in term.with_dummies(dummies)]
    return dummies.get(name, [name])
