"""What the formats that store typed columns share: value labels, rows numbered from 1, and text of unknown encoding."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from raysearch.job.columns import distinct_cells, texts_of
from raysearch.job.encoding import IF_GARBLED, CellDecoder
from raysearch.job.flaws import Flaw
from raysearch.job.formats.source import Source
from raysearch.job.table import Table

Labels = Mapping[str, Mapping[Any, str]]  # by column and code


def typed_table(
    source: Source,
    frame: pd.DataFrame,
    kind: str,
    labels: Labels | None = None,
    unreadable: Mapping[int, Flaw] | None = None,
    decoder: CellDecoder | None = None,
) -> Table:
    """The table of a file of this `kind`. `unreadable` has the places of the columns that are only placeholders."""
    frame = frame.set_axis(range(1, len(frame) + 1))
    labelled = {name: _labelled(column, labels[name]) for name, column in frame.items() if labels and labels.get(name)}
    flaws = defaultdict(list, {place: [flaw] for place, flaw in (unreadable or {}).items()})
    if decoder and decoder.garbled:
        for place, (name, column) in enumerate(frame.items()):
            texts = texts_of(labelled.get(name, column))
            if len(garbled := texts[texts.isin(decoder.garbled)]):
                problem = f"has text of unknown encoding, which was read as {garbled.iloc[0][:40]!r}"
                flaws[place].append(Flaw(problem, IF_GARBLED, list(garbled.index + 1), is_certain=False))
    return Table(frame, source.name, source.settings.decimal, labelled, kind, flaws=flaws)


def _mapped(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    places, distinct = distinct_cells(column)
    return pd.Series(np.array([*map(function, distinct), None], dtype=object)[places], column.index, dtype=object)


def _labelled(column: pd.Series, label_of: Mapping[Any, str]) -> pd.Series:
    return _mapped(column, lambda code: label_of.get(code, code))


def decoded(frame: pd.DataFrame, labels: Labels, decoder: CellDecoder) -> tuple[pd.DataFrame, Labels]:
    """Cells, names and labels that were read as Latin-1, which keeps every byte, as the text that they are."""

    def text(cell: Any) -> Any:
        return decoder(cell.encode("latin-1")) if isinstance(cell, str) else cell

    frame = frame.rename(columns=text)
    for place, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(place, _mapped(frame.iloc[:, place], text))
    return frame, {text(name): {text(code): text(label) for code, label in own.items()} for name, own in labels.items()}
