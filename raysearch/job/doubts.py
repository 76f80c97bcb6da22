"""Signs that a file which reads without error does not mean what was read. They concern only columns in use."""

import difflib
import logging
import re
import unicodedata
from collections import defaultdict

import numpy as np
import pandas as pd

from raysearch.job.columns import as_label, texts_of
from raysearch.job.encoding import WESTERN
from raysearch.job.numbers import parse_number
from raysearch.job.table import Table, categorical_advice
from raysearch.support.arrays import Flags
from raysearch.support.notes import prefixed

log = logging.getLogger("raysearch")
_SUMMARY_WORDS = re.compile(
    r"((grand|sub)[ -]?)?(totals?|sum|summe|gesamt|insgesamt|totale|totaal|mean|average|median)( .*)?|.+ total", re.I
)
NO_ANSWER = re.compile(
    r"refus|don.?t know|do not know|missing|unknown|no (answer|response|data)|inap"
    r"|not (appl|avail|asc|ans|stat|rep|in u)|\b(n/?a|dk|niu)\b",
    re.I,
)
_ROUNDING = 2e-3  # by which a printed sum may differ from the true one, as a share of it
_LEAST_TERMS = 3  # of a sum; with fewer, a row can equal it by chance
_MOST_NAMES_COMPARED = 200
_RARE = 0.05  # a name is a likely slip if it has at most this share of the rows of a similar one
_SIMILAR = 0.8


def raise_doubts(table: Table) -> None:
    """Say how many rows were read, and refuse or add to the warnings. Call it once the model has read its columns."""
    log.info("%s: %s.", table.source, _rows_read(table))
    for note in table.notes:
        log.warning("%s", note)  # at this level a notebook shows it too
    for doubt in [] if table.needs_filled_rows else table.empty_rows.doubts():
        table.add_warning(prefixed(f"{table.source}: ", doubt))
    _summary_rows(table)
    for name in table.read_as_numbers:
        _labelled_numbers(table, name)
    for name, labels in table.read_as_names.items():
        _names_in_two_encodings(table, name, labels)
        _similar_names(table, name, labels)


def _rows_read(table: Table) -> str:
    def counted(count: int, kind: str) -> str:
        return f"{count:,} {kind}{'' if count == 1 else 's'}"

    phrase = f"read {counted(len(table), 'row')}"
    if table.empty_rows.admitted:
        phrase += f", {len(table.empty_rows.admitted):,} of them empty"
    if table.empty_rows.passed_over:
        phrase += f", and passed over {counted(table.empty_rows.passed_over, 'empty row')}"
    return phrase


def _summary_rows(table: Table) -> None:
    """Rows of sums or means, by their numbers and by words such as Total."""
    sums = _sum_counts(table)
    means = _mean_counts(table)
    named = _named_as_summaries(table)
    shown = list(table.read_as_numbers)[:3]
    fix = "Remove it, unless it is an observation."
    is_named = np.any([np.zeros(len(table), dtype=bool), *named.values()], axis=0)
    is_certain = is_named & ((sums > 0) | (means >= 2))
    table.refuse(is_certain, "a row sums up the others", "Remove it from the file.", *named, *shown)
    table.warn(sums >= 2, "a row equals the sum of all the others", fix, *shown)
    table.warn(is_named, "a row is named like a total or a mean", fix, *named, *shown)


def _sum_counts(table: Table) -> np.ndarray:
    """For each row, in how many columns it is the sum of the others. It must be the largest in one of them."""
    counts = np.zeros(len(table), dtype=int)
    is_largest = np.zeros(len(table), dtype=bool)
    for column in table.read_as_numbers.values():
        values = np.nan_to_num(column, posinf=0.0, neginf=0.0)
        if np.count_nonzero(values) > _LEAST_TERMS:
            is_sum = np.abs(values.sum() - 2 * values) < _ROUNDING * np.abs(values)
            counts += is_sum
            is_largest |= is_sum & (np.abs(values) > np.sort(np.abs(values))[-2])
    return counts * is_largest


def _mean_counts(table: Table) -> np.ndarray:
    counts = np.zeros(len(table), dtype=int)
    for values in table.read_as_numbers.values():
        if np.isfinite(values).all() and np.ptp(values) > 0:
            counts += np.abs(values - values.mean()) < _ROUNDING * values.std()
    return counts


def _named_as_summaries(table: Table) -> dict[str, Flags]:
    """By column, the rows with a word such as Total. One that is in several rows may be a firm's name."""
    found = {}
    for name, column in table.frame.loc[:, ~table.frame.columns.duplicated(keep=False)].items():
        if isinstance(name, str):
            texts = texts_of(column)
            counts = texts.value_counts()
            words = [
                text
                for text in counts.index
                if _SUMMARY_WORDS.fullmatch(text.strip(" :")) and (counts[text] == 1 or "sub" in text.lower())
            ]
            if words:
                found[name] = np.isin(np.arange(len(table)), texts.index[texts.isin(words)])
    return found


def _labelled_numbers(table: Table, name: str) -> None:
    """Codes that are used as numbers, where the file's labels say that they are something else."""
    if (labels := table.value_labels(name)) is None:
        return
    codes = table.read_as_numbers[name]
    label_of = {code: label for code, label in zip(codes, labels, strict=True) if isinstance(label, str)}
    number_of = {code: parse_number(label, ".") for code, label in label_of.items() if re.search(r"\d", label)}
    other_numbers = [code for code, number in number_of.items() if number not in (None, code)]
    words = [code for code in label_of if number_of.get(code) is None]
    distinct = len(np.unique(codes[np.isfinite(codes)]))
    exceptions = words if 2 * len(words) < distinct else [code for code in words if NO_ANSWER.search(label_of[code])]
    if other_numbers:
        doubtful = other_numbers
        problem = "is read by its codes, but its labels are other numbers"
        fix = "If the labels are the values, convert them: in Stata, with decode and then destring."
    elif exceptions:
        doubtful = exceptions
        problem = "has labelled codes that are read as ordinary numbers"
        fix = "If they stand for no answer, replace them with real values, or remove those observations."
    else:
        doubtful = words if distinct > 2 else []
        problem = "has categories whose codes are read as numbers"
        fix = categorical_advice(name, labels)
    examples = ", ".join(f'{as_label(code)} is "{label_of[code]}"' for code in sorted(doubtful)[:4])
    table.warn(np.isin(codes, doubtful), f"'{name}' {problem} ({examples})", fix, name)


def _names_in_two_encodings(table: Table, column: str, labels: np.ndarray) -> None:
    """Pasting from another file can leave one name in two encodings, which would make two firms of it."""
    names = [name for name in np.unique(labels).tolist() if not name.isascii()]
    twins = [as_label(name.encode().decode(WESTERN, "backslashreplace")) for name in names]
    is_garbled = np.isin(labels, twins)
    problem = f"'{column}' has one name in two encodings"
    table.refuse(is_garbled, problem, "Spell it one way, and save the file as UTF-8.", column)


def _plain(name: str) -> str:
    """Without case, accents, a whole number's decimals, or punctuation that does not belong to a number."""
    name = re.sub(r"\A(-?\d+)[.,]0+\Z", r"\1", name)
    letters = "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+(?![\d\W])", "", letters)


def _similar_names(table: Table, column: str, labels: np.ndarray) -> None:
    """Names that are read as different, and look like two spellings of one."""
    counts = pd.Series(labels[labels != ""]).value_counts().to_dict()
    spellings = defaultdict(list)
    for name in counts:
        spellings[_plain(name)].append(name)
    usual = {name: own[0] for own in spellings.values() for name in own[1:]}
    words = [name for name in counts if not re.search(r"\d", name)] if len(counts) <= _MOST_NAMES_COMPARED else []
    for name in words:
        common = [other for other in words if counts[name] <= _RARE * counts[other]]
        for other in difflib.get_close_matches(name, common, 1, _SIMILAR):
            usual.setdefault(name, other)
    examples = ", ".join(f"'{name}' and '{other}'" for name, other in list(usual.items())[:4])
    problem = f"'{column}' has names that look like one and are read as two ({examples})"
    table.warn(np.isin(labels, list(usual)), problem, "If they are one, spell it one way.", column)
