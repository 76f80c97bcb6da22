"""Reading links as people have them: a file or a table of pairs of ids, or a sparse matrix."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from raysearch.errors import InputError
from raysearch.job.data import read_table
from raysearch.job.frames import table_of
from raysearch.job.settings import DataSettings
from raysearch.job.table import Table
from raysearch.support.arrays import Ints

MOST_LINKS = 2_000_000  # counted in each direction
DROP_OUTSIDERS = 'set model.outsiders = "drop"'


class Pairs(NamedTuple):
    """Rows of the data. The first of each pair heeds the second."""

    heeding: Ints
    heeded: Ints


def table_of_links(source: Any, data: Table, id_column: str) -> Table:
    """A file whose first row holds two of the data's ids has no header."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "columns"):
            raise InputError(
                f"model.links is a {type(source).__name__}. Give a file, a DataFrame whose first two columns hold ids, "
                "or a SciPy sparse matrix, such as scipy.sparse.csr_array(matrix)."
            )
        table = table_of(source.reset_index(drop=True) if isinstance(source, pd.DataFrame) else source)
        table.source = "model.links"
        return table
    try:
        table = read_table(DataSettings(path=os.fspath(source)))
    except InputError as error:
        raise InputError(str(error).replace("data.path", "model.links")) from None
    headers = [str(header).strip() for header in table.frame.columns]
    if np.isin(headers[:2], data.labels(id_column)).any():
        names = [f"column {place + 1}" for place in range(len(headers))]
        table = read_table(DataSettings(path=os.fspath(source), columns=names))
    return table


def pairs_in_table(links: Table, data: Table, id_column: str, group: str | None, drops_outsiders: bool) -> Pairs:
    """Ids need to be distinct only within a group, if the links have the column of groups too."""
    headers = [str(header) for header in links.frame.columns]
    if len(headers) < 2:
        raise InputError(f"{links.source} has one column. Give each link a row, with the two people's ids first.")
    if len(links) == len(data) > 3 and len(headers) >= len(links):
        raise InputError(f"{links.source} looks like a matrix. List pairs of ids, or give a SciPy sparse matrix.")
    ids = data.labels(id_column)
    ends = [links.labels(header) for header in headers[:2]]
    if group is not None and links.has_column(group) and len(np.unique(ids)) < len(ids):
        ids = np.char.add(np.char.add(data.labels(group), "\n"), ids)
        ends = [np.char.add(np.char.add(links.labels(group), "\n"), own) for own in ends]
    fix = "Give each person one row and an id of its own. If ids start anew in each group, name model.group, and "
    fix += "give the links that column too."
    data.refuse(pd.Index(ids).duplicated(keep=False), f"'{id_column}' is repeated", fix, id_column)

    heeding, heeded = (pd.Index(ids).get_indexer(own) for own in ends)
    is_outside = (heeding < 0) | (heeded < 0)
    if is_outside.all():
        fix = f"Put the two people's ids in its first two columns, spelled as in '{id_column}'."
        links.refuse(is_outside, "no link joins two people of the data", fix, *headers[:2])
    if not drops_outsiders:
        names = np.unique(np.concatenate([ends[0][heeding < 0], ends[1][heeded < 0]]))
        shown = ", ".join(repr(str(name).rpartition("\n")[2]) for name in names[:5]) + ", ..." * (len(names) > 5)
        fix = f"The game without them is another. Add their rows, or {DROP_OUTSIDERS} to leave out these links."
        links.refuse(is_outside, f"links lead to people who are not in the data ({shown})", fix, *headers[:2])
    _warn_of_outsiders(data, int(is_outside.sum()), len(links))
    return Pairs(heeding[~is_outside], heeded[~is_outside])


def pairs_in_matrix(matrix: Any, data: Table) -> Pairs:
    """Any entry that is not 0 is a link."""
    size = len(data.is_kept)
    if matrix.shape != (size, size):
        raise InputError(
            f"model.links has the shape {matrix.shape}, and the data have {size:,} rows. Give a square matrix with a "
            "row and a column for each, in their order."
        )
    entries = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if not (entries.data > 0).all():
        raise InputError("model.links has a negative or a missing entry. Give 1 for a link, and 0 for none.")
    firsts = np.repeat(entries.indptr[:-1], np.diff(entries.indptr))
    if not np.allclose(entries.data, entries.data[firsts]):
        data.add_warning(
            "The links' weights are not used: all of a person's friends count alike.",
            "Give 1 for each link that should count, and 0 for the others.",
        )
    kept = entries[data.is_kept][:, data.is_kept].tocoo()
    _warn_of_outsiders(data, entries.nnz - kept.nnz, entries.nnz)
    return Pairs(kept.row.astype(np.int64), kept.col.astype(np.int64))


def _warn_of_outsiders(data: Table, count: int, listed: int) -> None:
    if count:
        data.add_warning(
            f"{count:,} of {listed:,} listed links were left out, since they lead to people who are not in the data. "
            "The results hold if those people affect nobody."
        )


def matrix_of(pairs: Pairs, order: Ints, is_directed: bool) -> sparse.csr_array:
    """With a 1 for each link, however often it is listed, and none to oneself. `order` has each person's row."""
    place_of_row = np.argsort(order)
    is_other = pairs.heeding != pairs.heeded
    ends = place_of_row[np.array(pairs)[:, is_other]]
    if not is_directed:
        ends = np.hstack([ends, ends[::-1]])
    matrix = sparse.csr_array((np.ones(ends.shape[1], dtype=np.int64), tuple(ends)), shape=(len(order),) * 2)
    matrix.sum_duplicates()
    matrix.data[:] = 1
    if not matrix.nnz:
        raise InputError("model.links joins no two people. List at least one link.")
    if matrix.nnz > MOST_LINKS:
        raise InputError(
            f"There are {matrix.nnz:,} links, counted in each direction, and the limit is {MOST_LINKS:,}. Take a "
            "random sample of whole networks. If all in a group are linked, give model.group and no links."
        )
    return matrix
