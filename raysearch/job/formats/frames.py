"""Formats that store typed columns: Parquet, Feather, and those of Stata, SPSS, SAS and R."""

import contextlib
import functools
import io
import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from raysearch.job.formats.source import Source, Tables
from raysearch.job.table import Table, with_named_index


def _table(source: Source, frame: pd.DataFrame, kind: str, labels: Mapping[str, pd.Series] | None = None) -> Table:
    numbered = frame.set_axis(range(1, len(frame) + 1))
    return Table(numbered, source.name, source.settings.decimal, labels, kind)


def read_parquet(source: Source) -> Tables:
    """Named index levels count as columns."""
    frame = with_named_index(pd.read_parquet(io.BytesIO(source.content)))
    return {"": functools.partial(_table, source, frame, "Parquet")}


def read_feather(source: Source) -> Tables:
    """Arrow's own file format."""
    frame = with_named_index(pd.read_feather(io.BytesIO(source.content)))
    return {"": functools.partial(_table, source, frame, "Feather")}


def read_stata(source: Source) -> Tables:
    """A labelled column is its codes as numbers and its labels as names."""
    labels = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False, convert_dates=False)
        for name in frame.select_dtypes("number"):
            with contextlib.suppress(ValueError):  # two codes share a label, so only the codes tell them apart
                column = pd.read_stata(io.BytesIO(source.content), columns=[name], convert_dates=False)[name]
                if isinstance(column.dtype, pd.CategoricalDtype):
                    labels[name] = column.astype(object)
    return {"": functools.partial(_table, source, frame, "Stata", labels)}


def _read_with_readstat(source: Source, function: str, kind: str) -> Tables:
    read = getattr(source.library("pyreadstat", f"a file of {kind}"), function)
    with tempfile.NamedTemporaryFile() as file:
        file.write(source.content)
        file.flush()
        frame, metadata = read(file.name, encoding=source.settings.encoding, disable_datetime_conversion=True)
    labels = {
        name: frame[name].map(lambda code, names=names: names.get(code, code)).astype(object)
        for name, names in metadata.variable_value_labels.items()
        if len(set(names.values())) == len(names)
    }
    return {"": functools.partial(_table, source, frame, kind, labels)}


def read_spss(source: Source) -> Tables:
    """Labels count as in Stata's files. Codes that the file declares missing are missing."""
    return _read_with_readstat(source, "read_sav", "SPSS")


def read_sas(source: Source) -> Tables:
    """A .sas7bdat file."""
    return _read_with_readstat(source, "read_sas7bdat", "SAS")


def read_sas_transport(source: Source) -> Tables:
    """An .xpt file."""
    return _read_with_readstat(source, "read_xport", "SAS transport")


def read_r(source: Source) -> Tables:
    """Each data frame in an .rda file, or the one in an .rds file. A factor gives its levels, never its codes."""
    rdata, is_single = source.library("rdata", "a file of R"), source.content.startswith(b"X")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes, such as tibble, that are read as the data frames they are
        parsed = rdata.parser.parse_data(source.content, extension=".rds" if is_single else ".rda")
        found: Any = rdata.conversion.convert(parsed, default_encoding=source.settings.encoding)
    return {
        str(name): functools.partial(_table, source, frame.rename(columns=str), f"R data frame {name}".strip())
        for name, frame in (found if isinstance(found, dict) else {"": found}).items()
        if isinstance(frame, pd.DataFrame)
    }
