"""What the formats that store typed columns share: value labels, rows numbered from 1, and text of any encoding."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from raysearch.job.columns import distinct_cells
from raysearch.job.encoding import CellDecoder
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
    flaws = {place: [flaw] for place, flaw in (unreadable or {}).items()}
    table = Table(frame, source.name, source.settings.decimal, labelled, kind, flaws=flaws)
    for note in decoder.notes if decoder else []:
        table.add_note(note)
    return table


def _mapped(column: pd.Series, function: Callable[[Any], Any]) -> pd.Series:
    places, distinct = distinct_cells(column)
    return pd.Series(np.array([*map(function, distinct), None], dtype=object)[places], column.index, dtype=object)


def _labelled(column: pd.Series, label_of: Mapping[Any, str]) -> pd.Series:
    return _mapped(column, lambda code: label_of.get(code, code))


def decoded(frame: pd.DataFrame, labels: Labels, decoder: CellDecoder) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Cells, names and labels that were read as Latin-1, which keeps every byte, as the text that they are."""

    def text_of(cells: Iterable[Any]) -> Callable[[Any], Any]:
        raw = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str) and max(cell, default="") <= "\xff"]
        texts = dict(zip(raw, decoder([cell.encode("latin-1") for cell in raw]), strict=True))
        return lambda cell: texts.get(cell, cell)

    name_of = text_of(frame.columns)
    decoded_labels = {}
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place]
        label_of = labels.get(name, {})
        cells = [] if pd.api.types.is_numeric_dtype(column) else distinct_cells(column)[1]
        text = text_of([*cells, *label_of, *label_of.values()])
        if cells:
            frame.isetitem(place, _mapped(column, text))
        decoded_labels[name_of(name)] = {text(code): text(label) for code, label in label_of.items()}
    return frame.rename(columns=name_of), decoded_labels
