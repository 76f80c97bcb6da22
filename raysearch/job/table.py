"""Data as a model reads it: columns by name, converted on request, with errors that point at rows."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from raysearch.arrays import Flags, Floats
from raysearch.errors import InputError, suggestion
from raysearch.job.numbers import decimal_marks, is_ambiguous, parse_number

_SHOWN_ROWS = 6
_HUGE = 1e100


def _key(name: object) -> str:
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "_", unicodedata.normalize("NFKC", str(name)).casefold()).strip("_")


def as_label(value: Any) -> str:
    """A cell as a name, so that 3, 3.0 and " 3" are one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return unicodedata.normalize("NFKC", str(value)).strip()


class Table:
    """`frame` is the data as read. Its index holds the row numbers that messages cite."""

    def __init__(
        self,
        frame: pd.DataFrame,
        source: str = "The data",
        decimal: str | None = None,
        value_labels: Mapping[str, pd.Series] | None = None,
        description: str = "a DataFrame",
        usual_decimal: str | None = ".",
    ) -> None:
        if frame.empty:
            raise InputError(f"{source} has no rows. Give a table with a header and one row an observation.")
        self.frame, self.source, self.description = frame, source, description
        self._decimal, self._usual_decimal, self._value_labels = decimal, usual_decimal, value_labels or {}
        self.digests: dict[str, str] = {}  # of each column read, whatever the order of rows
        self._dummies: dict[str, dict[str, Flags]] = {}  # by categorical column

    def __len__(self) -> int:
        return len(self.frame)

    def _column(self, name: str) -> pd.Series:
        headers = list(self.frame.columns)
        places = [place for place, header in enumerate(headers) if header == name]
        places = places or [place for place, header in enumerate(headers) if _key(header) == _key(name)]
        if not places:
            raise InputError(f"{self.source} ({self.description}) has no column '{name}'. {suggestion(name, headers)}")
        if len(places) > 1:
            raise InputError(f"{self.source} has {len(places)} columns called '{name}'. Rename all but one.")
        return self.frame.iloc[:, places[0]]

    def refuse(self, bad: Flags, problem: str, fix: str, *columns: str) -> None:
        """Raise if any row is `bad`, citing the first few with their values in `columns`."""
        if not (rows := np.flatnonzero(bad)).size:
            return
        shown = [self._column(column) for column in columns]
        cited = "; ".join(
            f"row {self.frame.index[row]} ({', '.join(f'{c.name} = {str(c.iloc[row])[:40]!r}' for c in shown)})"
            for row in rows[:_SHOWN_ROWS]
        )
        more = f"; and {len(rows) - _SHOWN_ROWS:,} more" if len(rows) > _SHOWN_ROWS else ""
        raise InputError(f"{self.source}: {problem}, in {cited}{more}. {fix}")

    def _remember(self, name: str, values: np.ndarray) -> None:
        self.digests[name] = hashlib.sha256(np.sort(values).tobytes()).hexdigest()[:16]

    def labels(self, name: str) -> np.ndarray:
        """A column of names. "NA" is a name; only an empty cell, or Stata's ".", is missing."""
        column = self._column(name)
        codes, distinct = pd.factorize(self._value_labels.get(str(column.name), column))
        labels = np.array([*map(as_label, distinct), ""])[codes]
        fix = "Fill it in. If the name is NA and pandas read the file, pass keep_default_na=False."
        self.refuse(np.isin(labels, ("", ".")), f"'{name}' is missing", fix, name)
        self._remember(name, labels)
        return labels

    def add_dummies(self, column: str, dummies: dict[str, Flags]) -> None:
        """From now on `numbers` gives these by their names, and refuses the categorical `column` itself."""
        self._dummies[column] = dummies

    def require_categories_used(self) -> None:
        """Refuse a categorical column none of whose dummies has been read."""
        for column, dummies in self._dummies.items():
            if self.digests.keys().isdisjoint(dummies):
                raise InputError(
                    f"[categorical] names '{column}', which the model does not use. List it, or remove it."
                )

    def numbers(self, name: str, allow_missing: bool = False) -> Floats:
        """A column of finite numbers. With `allow_missing`, an empty cell is NaN; otherwise it is refused."""
        values = self._any_numbers(name)
        self.refuse(np.abs(values) > _HUGE, f"'{name}' is infinite or huge", "Give a finite value.", name)
        if not allow_missing:
            self.refuse(np.isnan(values), f"'{name}' is missing", "Fill it in, or remove the observation.", name)
        self._remember(name, np.nan_to_num(values) + 0.0)
        return values.copy()

    def brackets(self, lower: str, upper: str) -> tuple[Floats, Floats]:
        """Two columns of bounds. An end that is empty or infinite is open, and is given as −inf or inf."""
        ends = []
        for name, open_end in ((lower, -np.inf), (upper, np.inf)):
            values = self._any_numbers(name)
            is_open = np.isnan(values) | (values == open_end)
            fix = f"Give a finite value, or leave an open end empty or {open_end}."
            self.refuse(~is_open & (np.abs(values) > _HUGE), f"'{name}' is infinite or huge", fix, name)
            ends.append(np.where(is_open, open_end, values) + 0.0)
            self._remember(name, ends[-1])
        self.refuse(ends[0] > ends[1], f"'{lower}' is above '{upper}'", "Correct or swap the bounds.", lower, upper)
        return ends[0], ends[1]

    def _any_numbers(self, name: str) -> Floats:
        for categorical, dummies in self._dummies.items():
            if name in dummies:
                return dummies[name].astype(np.float64)
            if _key(name) == _key(categorical):
                raise InputError(
                    f"The job makes '{categorical}' categorical, and the model reads '{name}' as one number. Put "
                    f"'{categorical}', so spelled, in a list of covariates, or name its dummies: {', '.join(dummies)}."
                )
        column = self._column(name)
        if column.dtype == np.float32:
            return column.to_numpy().astype(str).astype(np.float64)  # 0.1 as it was typed, not 0.10000000149
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(dtype=np.float64, na_value=np.nan)
        return self._parse(name, column)

    def _parse(self, name: str, column: pd.Series) -> Floats:
        codes, distinct = pd.factorize(column)
        texts = [cell for cell in distinct if isinstance(cell, str)]
        decimal = self._decimal or self._infer_decimal(name, column, texts)
        parsed = [parse_number(cell, decimal) if isinstance(cell, str) else _as_number(cell) for cell in distinct]
        unreadable = np.array([value is None for value in parsed] + [False])[codes]
        fix = f"Write numbers like 1234{decimal}5."
        if unreadable.mean() > 0.5 or not any(character.isdigit() for text in texts for character in text):
            fix = f"{categorical_advice(name, column)} Otherwise, write numbers like 1234{decimal}5."
        self.refuse(unreadable, f"'{name}' is not a number", fix, name)
        return np.array([*parsed, np.nan], dtype=np.float64)[codes]

    def _infer_decimal(self, name: str, column: pd.Series, texts: list[str]) -> str:
        marked = [text for text in texts if "." in text or "," in text]
        marks = decimal_marks(marked)
        doubtful = [text for text in marked if is_ambiguous(text)]
        if doubtful and not marks:
            cells = self.frame.head(5000).to_numpy().ravel()
            marks = decimal_marks({cell for cell in cells if isinstance(cell, str)})
            if not marks and self._usual_decimal and all(self._usual_decimal in text for text in doubtful):
                marks = {self._usual_decimal}
            self.refuse(
                column.isin(doubtful).to_numpy() & (len(marks) != 1),
                f"'{name}' could hold thousands or three decimals",
                'Set data.decimal to "." or ",".',
                name,
            )
        return "," if marks == {","} else "."

    def flags(self, name: str) -> Flags:
        values = self.numbers(name)
        self.refuse(
            (values != 0) & (values != 1), f"'{name}' is neither 0 nor 1", "Use 0 and 1, or FALSE and TRUE.", name
        )
        return values == 1

    def matrix(self, names: Sequence[str]) -> Floats:
        return np.column_stack([np.empty((len(self), 0)), *map(self.numbers, names)])


def categorical_advice(name: str, column: pd.Series) -> str:
    """A sentence on how to get dummies for this column, with its commonest value as their base."""
    base = as_label(column.dropna().astype(str).mode().iloc[0]) if column.notna().any() else ""
    return (
        f'If it holds categories, get dummies by naming its base category: add [categorical] with "{name}" = "{base}".'
    )


def _as_number(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None
