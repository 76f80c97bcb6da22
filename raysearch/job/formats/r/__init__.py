"""R's .rds and .rda files."""

from raysearch.job.formats.source import Source, Tables


def read_r(source: Source) -> Tables:
    """The file's data frames. The modules that read them need an optional library."""
    source.library("rdata", "a file of R")
    from raysearch.job.formats.r.frames import read_frames

    return read_frames(source)
