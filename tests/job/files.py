"""Reading a file that a test has made."""

from raysearch.job.data import read_table
from raysearch.job.settings import DataSettings


def saved(folder, content, name="data"):
    """`content` is text, bytes, or a function that writes to a path."""
    path = folder / name
    content(path) if callable(content) else path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def table_of(folder, content, name="data", **settings):
    return read_table(DataSettings(path=saved(folder, content, name), **settings))
