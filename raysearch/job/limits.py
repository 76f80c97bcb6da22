"""How large a table may be. A small file can unpack to a huge one, so readers ask before they read it."""

from raysearch.errors import InputError

MOST_BYTES = 500_000_000
MOST_ROWS = 10_000_000
MOST_CELLS = 200_000_000
_MEMORY_PER_BYTE = 20


def require_few_bytes(size: int, source: str) -> None:
    """Of a file, unpacked."""
    if size > MOST_BYTES:
        raise InputError(
            f"{source} is over the limit of {MOST_BYTES / 1e6:,.0f} MB; reading it would need about "
            f"{size * _MEMORY_PER_BYTE / 1e9:.0f} GB of memory. Keep only the columns that the job uses."
        )


def require_few_cells(rows: int, cells: int, source: str) -> None:
    """Of a table, as its file's metadata give them."""
    if rows > MOST_ROWS:
        raise InputError(f"{source} has {rows:,} rows, and the limit is {MOST_ROWS:,}. Take a random sample.")
    if cells > MOST_CELLS:
        raise InputError(
            f"{source} has {cells:,} cells, and the limit is {MOST_CELLS:,}. Keep only the columns that the job uses."
        )
