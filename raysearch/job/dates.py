"""Dates. Each program counts them from its own day in its own unit, so all become the text that a CSV file has."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

_WRITTEN = re.compile(r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4})([ T]\d.*)?\s*")
_FARTHEST = 1e15  # milliseconds, or some 30,000 years
_MILLISECONDS = {"ms": 1, "s": 1000, "D": 86_400_000}


def is_date(cell: Any) -> bool:
    """Whether a cell is one, or is text like 2020-01-31 or 31/01/2020."""
    return bool(_WRITTEN.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, datetime.date)


def date_text(date: datetime.date) -> str:
    """Such as 2020-01-31, with the time unless that is midnight."""
    return str(date).removesuffix(" 00:00:00")


def dates_as_text(counts: pd.Series, epoch: str, unit: str) -> pd.Series:
    """From numbers of a `unit` since the `epoch`. It is "M" for months, "D" for days, "s" or "ms"."""
    distinct, places = np.unique(counts.to_numpy(np.float64, na_value=np.nan), return_inverse=True)
    is_known = np.abs(distinct) * _MILLISECONDS.get(unit, 31 * _MILLISECONDS["D"]) < _FARTHEST
    distinct = np.where(is_known, distinct, 0.0)
    if unit == "M":
        dates = np.datetime64(epoch, "M") + distinct.astype("timedelta64[M]")
    else:
        dates = np.datetime64(epoch, "ms") + np.round(distinct * _MILLISECONDS[unit]).astype("timedelta64[ms]")
    texts = [
        text.replace("T", " ").removesuffix(".000").removesuffix(" 00:00:00") if known else None
        for text, known in zip(np.datetime_as_string(dates, "ms").tolist(), is_known, strict=True)
    ]
    return pd.Series(np.array(texts, dtype=object)[places], counts.index, dtype=object)
