"""Tables that are given in memory."""

from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from raysearch.errors import InputError
from raysearch.job.columns import CONVERSION_ERRORS
from raysearch.job.flaws import Flaw, unconvertible
from raysearch.job.table import Table, with_named_index


class SpeaksArrow(Protocol):
    """Such as a DataFrame of Polars, or a Table of pyarrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame = pd.DataFrame | SpeaksArrow


def table_of(data: object, what: str = "`data`", decimal: str | None = None) -> Table:
    """`what` names the frame, for the message if it is none."""
    unreadable: dict[int, Flaw] = {}
    if isinstance(data, pd.DataFrame):
        frame = with_named_index(data.copy(deep=False))  # the user may go on to change its columns
    elif hasattr(data, "__arrow_c_stream__") and hasattr(data, "columns"):
        frame, unreadable = column_by_column(pa.table(data))
    else:
        raise InputError(
            f"{what} is a {type(data).__name__}. Give a DataFrame: of pandas, or any that speaks Arrow. A file is "
            "named in data.path."
        )
    table = Table(frame, decimal=decimal, flaws={place: [flaw] for place, flaw in unreadable.items()})
    table.users_index = data.index if isinstance(data, pd.DataFrame) else None
    return table


def column_by_column(table: pa.Table) -> tuple[pd.DataFrame, dict[int, Flaw]]:
    """The table in pandas, and the flaws of the columns that pandas has no type for, by their places."""
    columns = {}
    unreadable = {}
    for place, column in enumerate(table.columns):
        try:
            columns[place] = column.to_pandas()
        except CONVERSION_ERRORS as error:
            columns[place], unreadable[place] = None, unconvertible(error)
    return pd.DataFrame(columns, range(table.num_rows)).set_axis(table.column_names, axis="columns"), unreadable
