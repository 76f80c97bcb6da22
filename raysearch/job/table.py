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


def _key(name: object) -> str:
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "_", unicodedata.normalize("NFKC", str(name)).casefold()).strip("_")


def _label(value: Any) -> str:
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
        labels = np.array([*map(_label, distinct), ""])[codes]
        fix = "Fill it in. If the name is NA and pandas read the file, pass keep_default_na=False."
        self.refuse(np.isin(labels, ("", ".")), f"'{name}' is missing", fix, name)
        self._remember(name, labels)
        return labels

    def numbers(self, name: str, allow_missing: bool = False) -> Floats:
        column = self._column(name)
        if column.dtype == np.float32:
            values = column.to_numpy().astype(str).astype(np.float64)  # 0.1 as it was typed, not 0.10000000149
        elif pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = self._parse(name, column)
        self.refuse(np.abs(values) > 1e100, f"'{name}' is infinite or huge", "Give a finite value.", name)
        if not allow_missing:
            self.refuse(np.isnan(values), f"'{name}' is missing", "Fill it in, or remove the observation.", name)
        self._remember(name, np.nan_to_num(values) + 0.0)
        return values.copy()

    def _parse(self, name: str, column: pd.Series) -> Floats:
        codes, distinct = pd.factorize(column)
        texts = [cell for cell in distinct if isinstance(cell, str)]
        decimal = self._decimal or self._infer_decimal(name, column, texts)
        parsed = [parse_number(cell, decimal) if isinstance(cell, str) else _as_number(cell) for cell in distinct]
        unreadable = np.array([value is None for value in parsed] + [False])[codes]
        self.refuse(unreadable, f"'{name}' is not a number", f"Write numbers like 1234{decimal}5.", name)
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


def _as_number(cell: Any) -> float | None:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return None
