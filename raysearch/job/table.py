"""Data as a model reads it: columns by name, converted on request, with errors that point at rows."""

import contextlib
import copy
import hashlib
import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from raysearch.errors import InputError, suggestion
from raysearch.job.columns import (
    CONVERSION_ERRORS,
    as_label,
    as_typed,
    distinct_cells,
    has_lost_digits,
    is_filled,
    is_narrow,
    narrow_floats,
    texts_of,
)
from raysearch.job.dates import is_date
from raysearch.job.empty_rows import IF_NO_OBSERVATIONS, EmptyRows
from raysearch.job.flaws import NESTED, SHOWN_ROWS, Flaw, Flaws, in_rows, unconvertible
from raysearch.job.numbers import SHEET_ERROR, decimal_marks, is_ambiguous, parse_number, stray_truth_words
from raysearch.job.table_errors import MissingColumnError, MissingValueError, TextColumnError
from raysearch.job.terms import HOW_TO_WRITE, Term, Terms
from raysearch.support.arrays import Flags, Floats
from raysearch.support.notes import Note

_HUGE = 1e100
_IN_MEMORY = "a DataFrame"
_ROWS_SAMPLED = 5000  # for a decimal mark


def _key(name: object) -> str:
    return re.sub(r"[\s_.\-\u200b\ufeff]+", "_", unicodedata.normalize("NFKC", str(name)).casefold()).strip("_#")


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Named index levels, such as market and firm, as ordinary columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


class Table:
    """The data, as a model's `blocks` is given them. It converts columns on request, and its errors cite rows.

    A name finds its column whatever their letter case and spacing. A number may also be a term that the job lists, such
    as `log(size)`. Each method raises an `InputError` if there is no such column, or if a cell is not of the kind asked
    for.

    Attributes:
        frame: The cells as they were read. Its index holds the row numbers that messages cite. Read columns by the
            methods, so that a resumed run can name those that have changed.
        source: The file's name.
        warnings: The doubts about the data so far.
        notes: Sentences on how the data were read, which every command prints.

    Examples:
        >>> table = raysearch.Table(pd.DataFrame({"Firm": ["AA", "DL"], "price": ["1,200.5", "80"]}))
        >>> table.numbers("price").tolist(), table.labels("firm").tolist()
        ([1200.5, 80.0], ['AA', 'DL'])
        >>> table.refuse(table.numbers("price") < 100, "a fare is too low", "Correct it.", "firm")
        Traceback (most recent call last):
        raysearch.errors.InputError: The data: a fare is too low, in row 1 (Firm = 'DL'). Correct it.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        source: str = "The data",
        decimal: str | None = None,
        value_labels: Mapping[str, pd.Series] | None = None,
        description: str = _IN_MEMORY,
        usual_decimal: str | None = ".",
        flaws: Flaws | None = None,
        empty_rows: EmptyRows | None = None,
    ) -> None:
        if frame.empty:
            raise InputError(f"{source} has no rows. Give a table with a header and one row an observation.")
        self.frame = frame
        self.source = source
        self.description = description
        self.decimal = decimal
        self._usual_decimal = usual_decimal
        self._value_labels = dict(value_labels or {})
        self._flaws = flaws or {}
        self.empty_rows = empty_rows or EmptyRows()
        self._is_kept: Flags | None = None
        self.terms = Terms()
        self.users_index: pd.Index | None = None  # of a DataFrame, with any rows that have been left out
        self._scales: dict[str, tuple[float, float]] = {}  # the mean and the deviation of each standardised column
        self._forget_readings()

    def _forget_readings(self) -> None:
        self.needs_filled_rows = False  # whether a column has been read that may have no empty cell
        self.digests: dict[str, str] = {}  # of each column read, whatever the order of rows
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.read_as_numbers: dict[str, Floats] = {}
        self.read_as_names: dict[str, np.ndarray] = {}
        self._dummies: dict[str, dict[str, Floats]] = {}  # by categorical column

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def is_kept(self) -> Flags:
        """For each row of the user's data, whether this table has it."""
        return np.ones(len(self), dtype=bool) if self._is_kept is None else self._is_kept

    def without(self, rows: Flags) -> "Table":
        """The table less these rows, with nothing read yet."""
        table = copy.copy(self)
        table._is_kept = self.is_kept.copy()
        table._is_kept[self.is_kept] = ~rows
        table.frame = self.frame[~rows]
        table._value_labels = {name: labels[~rows] for name, labels in self._value_labels.items()}
        table._forget_readings()
        table.notes = list(self.notes)
        table._scales = {}
        return table

    def with_columns(self, columns: Mapping[str, Any]) -> "Table":
        """The table with new values in these columns, and with nothing read yet. It standardises as this one does."""
        table = copy.copy(self)
        table.frame = self.frame.copy(deep=False)
        table._value_labels = dict(self._value_labels)
        for name, values in columns.items():
            header = self.header(name) if self.has_column(name) else name
            table.frame[header] = values
            table._value_labels.pop(str(header), None)
        table._forget_readings()
        return table

    def standardize_like(self, other: "Table") -> None:
        """From now on, `standardized` uses the means and deviations of that table."""
        self._scales = other._scales

    @contextlib.contextmanager
    def if_a_column_is_missing(self, advice: str) -> Iterator[None]:
        """Add this advice to the error, such as which key would read another layout."""
        try:
            yield
        except MissingColumnError as error:
            raise MissingColumnError(f"{error} {advice}") from None

    def _places(self, name: str) -> list[int]:
        headers = list(self.frame.columns)
        places = [place for place, header in enumerate(headers) if header == name]
        return places or [place for place, header in enumerate(headers) if _key(header) == _key(name)]

    def has_column(self, name: str) -> bool:
        """Whether this name finds a column of the data."""
        return bool(self._places(name))

    def header(self, name: str) -> Hashable:
        """The data's own name for the column that this name finds."""
        return self._column(name).name

    def _term(self, name: str) -> Term | None:
        """A column of the same name comes first."""
        term = self.terms.find(name)
        return None if term is None or self.has_column(name) else term

    def _place(self, name: str) -> int:
        headers = list(self.frame.columns)
        places = self._places(name)
        if not places:
            numbers = sum(any(parse_number(str(header), mark) is not None for mark in ".,") for header in headers)
            fix = HOW_TO_WRITE if re.search(r"\w\(|[*^:+/<>=]", name) else suggestion(name, headers)
            if 2 * numbers >= len(headers) and "header in row" in self.description:
                fix = (
                    f"It seems to have no header: that row is {', '.join(map(str, headers[:8]))}. Add one, or name "
                    f'its {len(headers)} columns in order, as in data.columns = ["{name}", ...].'
                )
            raise MissingColumnError(f"{self.source} ({self.description}) has no column '{name}'. {fix}")
        if len(places) > 1:
            raise InputError(f"{self.source} has {len(places)} columns called '{name}'. Rename all but one.")
        return places[0]

    def _column(self, name: str) -> pd.Series:
        return self.frame.iloc[:, self._place(name)]

    def _usable_column(self, name: str) -> pd.Series:
        """A column that the model reads. Only now do its flaws count."""
        for flaw in self._flaws.get(self._place(name), ()):
            if flaw.is_certain:
                raise InputError(self._flaw_message(name, flaw))
            self.add_warning(self._flaw_message(name, flaw))
        return self._column(name)

    def _flaw_message(self, name: str, flaw: Flaw) -> Note:
        return Note(f"{self.source}: '{name}' {flaw.problem}{in_rows(flaw.rows)}.", flaw.fix)

    def _distinct(self, name: str, column: pd.Series) -> tuple[np.ndarray, list[Any]]:
        try:
            return distinct_cells(column)
        except (TypeError, NotImplementedError):
            raise InputError(self._flaw_message(name, NESTED)) from None
        except CONVERSION_ERRORS as error:
            raise InputError(self._flaw_message(name, unconvertible(error))) from None

    def _admit_empty_rows(self, *names: str) -> None:
        """Empty rows join the table if the first columns read may be empty, and every other has empty cells too."""
        if self.digests or not self.empty_rows.likely:
            return
        others = set(range(self.frame.shape[1])) - set(map(self._place, names))
        if not any(all(map(is_filled, self.frame.iloc[:, place])) for place in others):
            self.empty_rows.admitted, self.empty_rows.likely = self.empty_rows.likely, []
            self.frame = self.frame.reindex(sorted([*self.frame.index, *self.empty_rows.admitted]), fill_value="")

    def value_labels(self, name: str) -> pd.Series | None:
        """Each row's label, or its code where it has none, if the file labels this column's values."""
        return self._value_labels.get(str(self._column(name).name))

    def name_by_codes_if_needed(self, name: str, wanted: str) -> None:
        """From now on `labels` gives this labelled column's codes, if `wanted` is one of them and is no label."""
        column = self._column(name)
        labels = self.value_labels(name)
        if labels is not None and wanted in _names(column) - _names(labels):
            del self._value_labels[str(column.name)]

    def sources(self, name: str) -> list[str]:
        """The columns behind a name, which may be a dummy's or a term's."""
        if term := self._term(name):
            return [source for column in term.columns for source in self.sources(column)]
        return [next((column for column, dummies in self._dummies.items() if name in dummies), name)]

    def require_apart(self, outcomes: Sequence[str], covariates: Sequence[str]) -> None:
        """Refuse a column that is two of the `outcomes`, or is one of them and among the `covariates` too."""
        places = [self._place(self.sources(name)[0]) for name in outcomes]
        for name, place in zip(outcomes, places, strict=True):
            if places.count(place) > 1 and [name] == self.sources(name):
                raise InputError(f"The job reads two outcomes from the column '{name}'. Give each a column of its own.")
        for name in covariates:
            if any(self._place(source) in places for source in self.sources(name)):
                raise InputError(
                    f"The job uses the outcome '{name}' as a covariate too. The test needs covariates that the shocks "
                    "do not affect, so remove it from them."
                )

    def refuse(self, bad: Flags, problem: str, fix: str, *columns: str) -> None:
        """Raise an `InputError` if any row is `bad`.

        Args:
            bad: A boolean for each row.
            problem: What is wrong with those rows, as a clause.
            fix: What to do about it, as a sentence.
            *columns: The columns whose values are shown for the first few rows.
        """
        if np.any(bad):
            raise InputError(self._message(bad, problem, fix, columns))

    def warn(self, doubtful: Flags, problem: str, fix: str, *columns: str) -> None:
        """As `refuse`, for rows that may be right. The work goes on, and every command shows the warning."""
        if np.any(doubtful):
            self.add_warning(self._message(doubtful, problem, fix, columns))

    def add_warning(self, message: str, fix: str = "") -> None:
        """As `warn`, for a doubt that concerns no row of the table. A table for a paper leaves out the `fix`."""
        message = Note(message, fix) if fix else message
        if message not in self.warnings:
            self.warnings.append(message)

    def add_note(self, message: str) -> None:
        """Tell the user how something was read, where nothing is in doubt."""
        if message not in self.notes:
            self.notes.append(message)

    def _require_filled(self, name: str, is_missing: Flags, fix: str) -> None:
        self.needs_filled_rows = True
        if is_missing.any():
            raise MissingValueError(self._message(is_missing, f"'{name}' is missing", fix, [name]), is_missing)

    def _message(self, flags: Flags, problem: str, fix: str, columns: Sequence[str]) -> Note:
        rows = np.flatnonzero(flags)
        shown = [self._column(source) for column in columns for source in self.sources(column)]
        cells = {row: ", ".join(f"{c.name} = {str(c.iloc[row])[:40]!r}" for c in shown) for row in rows[:SHOWN_ROWS]}
        cited = [f"{self.frame.index[row]} ({own})" if own else self.frame.index[row] for row, own in cells.items()]
        if self.empty_rows.admitted and self.frame.index[rows].isin(self.empty_rows.admitted).any():
            fix = f"{fix} {IF_NO_OBSERVATIONS}"
        return Note(f"{self.source}: {problem}{in_rows(cited, len(rows))}.", fix)

    def _remember(self, name: str, values: np.ndarray) -> None:
        self.digests[name] = hashlib.sha256(np.sort(values).tobytes()).hexdigest()[:16]

    def labels(self, name: str, allow_missing: bool = False) -> np.ndarray:
        """A column of names. "NA" is a name; only an empty cell, or Stata's ".", is missing.

        With `allow_missing`, such a cell is ""; otherwise it is refused.
        """
        if allow_missing:
            self._admit_empty_rows(name)
        labels = self.categories(name)
        if not allow_missing:
            fix = "Fill it in. If the name is NA and pandas read the file, pass keep_default_na=False."
            self._require_filled(name, labels == "", fix)
        return labels

    def categories(self, name: str) -> np.ndarray:
        """A column of names, with "" where one is missing."""
        column = self._usable_column(name)
        labelled = self.value_labels(name)
        if labelled is not None and len(_names(labelled)) >= len(_names(column)):  # else only the codes tell them apart
            column = labelled
        places, distinct = self._distinct(name, column)
        labels = np.array([*map(as_label, distinct), ""])[places]
        labels[labels == "."] = ""
        self.refuse(_sheet_errors(places, distinct), f"'{name}' has a spreadsheet's error", "Correct it.", name)
        self.warn(
            np.array([*map(has_lost_digits, distinct), False])[places],
            f"'{name}' has names that were stored as rounded numbers, so that two may have become one",
            "Make the column again from its source, as text.",
            name,
        )
        self._remember(name, labels)
        self.read_as_names[name] = labels
        return labels

    def add_dummies(self, column: str, dummies: dict[str, Floats]) -> None:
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
        if term := self._term(name):
            return self._evaluated(term, [self.numbers(column, allow_missing) for column in term.columns])
        if allow_missing:
            self._admit_empty_rows(name)
        values = self.any_numbers(name)
        self.refuse(np.abs(values) > _HUGE, f"'{name}' is infinite or huge", "Give a finite value.", name)
        if not allow_missing:
            self._require_filled(self.sources(name)[0], np.isnan(values), "Fill it in, or remove the observation.")
        self._remember(name, np.nan_to_num(values) + 0.0)
        return values.copy()

    def _evaluated(self, term: Term, columns: Sequence[Floats]) -> Floats:
        values = term.evaluate(columns)
        is_undefined = ~(np.abs(values) <= _HUGE) & ~np.isnan(columns).any(axis=0)
        fix = "Change the term, as from log(a) to log(1 + a), or remove those observations."
        self.refuse(is_undefined, f"the term '{term.name}' has no finite value", fix, term.name)
        return values

    def standardized(self, name: str) -> Floats:
        """A column of finite numbers, brought to mean 0 and variance 1 over all rows."""
        values = self.numbers(name)
        if name not in self._scales:
            ordered = np.sort(values)  # so that rounding does not depend on the order of rows
            if ordered[0] == ordered[-1]:
                raise InputError(f"{self.source}: '{name}' is constant. Remove it from model.standardize.")
            self._scales[name] = ordered.mean(), ordered.std()
        mean, deviation = self._scales[name]
        return (values - mean) / deviation

    def incomplete(self, names: Sequence[str], together: str | None = None) -> Flags:
        """The rows that lack any of these numbers, and all that agree with one of them in the column `together`."""
        rows = np.zeros(len(self), dtype=bool)
        for name in names:
            rows |= np.isnan(self.any_numbers(name))
        if together is None:
            return rows
        units = self.labels(together)
        return np.isin(units, units[rows])

    def brackets(self, lower: str, upper: str) -> tuple[Floats, Floats]:
        """Two columns of bounds. An end that is empty or infinite is open, and is given as −inf or inf."""
        self._admit_empty_rows(lower, upper)
        ends = []
        for name, open_end in ((lower, -np.inf), (upper, np.inf)):
            values = self.any_numbers(name)
            is_open = np.isnan(values) | (values == open_end)
            fix = f"Give a finite value, or leave an open end empty or {open_end}."
            self.refuse(~is_open & (np.abs(values) > _HUGE), f"'{name}' is infinite or huge", fix, name)
            if np.isnan(values).all():
                self.add_warning(
                    f"{self.source}: '{name}' has no value at all, so that end of every bracket is open.",
                    f"Check the column. If it is right, write {open_end} in it.",
                )
            ends.append(np.where(is_open, open_end, values) + 0.0)
            self._remember(name, ends[-1])
        self.refuse(ends[0] > ends[1], f"'{lower}' is above '{upper}'", "Correct or swap the bounds.", lower, upper)
        return ends[0], ends[1]

    def any_numbers(self, name: str) -> Floats:
        """A column of numbers, which may be NaN or infinite. A resumed run does not compare it."""
        if term := self._term(name):
            return self._evaluated(term, [self.any_numbers(column) for column in term.columns])
        for categorical, dummies in self._dummies.items():
            if name in dummies:
                return dummies[name]
            if _key(name) == _key(categorical):
                raise InputError(
                    f"The job makes '{categorical}' categorical, and the model reads '{name}' as one number. Put "
                    f"'{categorical}', so spelled, in a list of covariates, or name its dummies: {', '.join(dummies)}."
                )
        column = self._usable_column(name)
        if is_narrow(column):
            values = narrow_floats(column).astype(str).astype(np.float64)  # 0.1 as it was typed, not 0.10000000149
        elif pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = self._parse(name, column)
        self.read_as_numbers[name] = values
        return values

    def _parse(self, name: str, column: pd.Series) -> Floats:
        places, distinct = self._distinct(name, column)
        fix = "Add a column with the number that the model should get, such as the years since 2000, and use that."
        self.refuse(np.array([*map(is_date, distinct), False])[places], f"'{name}' holds dates", fix, name)
        texts = [cell for cell in distinct if isinstance(cell, str)]
        decimal = self.decimal or self._infer_decimal(name, column, texts)
        parsed = [parse_number(cell, decimal) if isinstance(cell, str) else _as_number(cell) for cell in distinct]
        stray = stray_truth_words(texts, [value for value in parsed if value is not None])
        unreadable = np.array([value is None or cell in stray for cell, value in zip(distinct, parsed, strict=True)])
        unreadable = np.append(unreadable, False).astype(bool)[places]
        errors = _sheet_errors(places, distinct)
        problem = f"'{name}' has a spreadsheet's error"
        self.refuse(errors & unreadable, problem, "Correct it.", name)
        fix = "If a look-up failed, correct it. If there is no value, write NA."
        self.warn(errors, f"{problem}, which is read as an empty cell", fix, name)
        has_digits = any(character.isdigit() for text in texts for character in text)
        if unreadable.mean() > 0.5 or (unreadable.any() and not has_digits):
            problem = self._message(unreadable, f"'{name}' is not a number", "", [name]).strip()
            advice = f"{categorical_advice(name, column)} Otherwise, write numbers like 1234{decimal}5."
            raise TextColumnError(name, problem, advice)
        self.refuse(unreadable, f"'{name}' is not a number", f"Write numbers like 1234{decimal}5.", name)
        return np.array([*parsed, np.nan], dtype=np.float64)[places]

    def _infer_decimal(self, name: str, column: pd.Series, texts: list[str]) -> str:
        marked = [text for text in texts if "." in text or "," in text]
        marks = decimal_marks(marked)
        doubtful = [text for text in marked if is_ambiguous(text)]
        if doubtful and not marks:
            sample = self.frame.head(_ROWS_SAMPLED)
            marks = decimal_marks({text for _, cells in sample.items() for text in texts_of(cells)})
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
        """A column of 0 and 1, or of FALSE and TRUE, as booleans."""
        values = self.numbers(name)
        self.refuse(
            (values != 0) & (values != 1), f"'{name}' is neither 0 nor 1", "Use 0 and 1, or FALSE and TRUE.", name
        )
        return values == 1

    def typed_frame(self) -> pd.DataFrame:
        """The whole table, with numbers in each column of a file that holds only numbers, and any dummies.

        A column in which some cell has a leading zero, as a postal code may, stays text.
        """
        frame = self.frame.copy(deep=False)
        for name in frame.columns[~frame.columns.duplicated(keep=False)] if self.description != _IN_MEMORY else []:
            if frame[name].dtype.kind in "OT" and not frame[name].astype(str).str.match(r"\s*0\d").any():
                with contextlib.suppress(InputError):
                    frame[name] = self.any_numbers(name)
        return frame.assign(**{name: values for dummies in self._dummies.values() for name, values in dummies.items()})

    def matrix(self, names: Sequence[str]) -> Floats:
        """Several columns of finite numbers, as (rows, columns)."""
        return np.column_stack([np.empty((len(self), 0)), *map(self.numbers, names)])


def categorical_advice(name: str, column: pd.Series) -> str:
    """A sentence on how to get dummies for this column, with its commonest value as their base."""
    base = as_label(column.dropna().astype(str).mode().iloc[0]) if column.notna().any() else ""
    return (
        f'If it holds categories, get dummies by naming its base category: add [categorical] with "{name}" = "{base}".'
    )


def _sheet_errors(places: np.ndarray, distinct: list[Any]) -> Flags:
    is_error = [isinstance(cell, str) and bool(SHEET_ERROR.fullmatch(cell.strip())) for cell in distinct]
    return np.array([*is_error, False])[places]


def _names(column: pd.Series) -> set[str]:
    return set(map(as_label, distinct_cells(column)[1]))


def _as_number(cell: Any) -> float | None:
    try:
        return float(as_typed(cell))
    except (TypeError, ValueError):
        return None
