"""From bytes to text."""

from collections.abc import Sequence
from typing import NamedTuple

import chardet

from raysearch.errors import InputError

# A table has too few words to tell code pages apart: given Mac Roman as well, the library misreads "Montréal".
WESTERN = "cp1252"
_KEEPS_APART = "backslashreplace"  # names that differ in a byte with no letter stay different
_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


class Decoded(NamedTuple):
    """Text, and the name of its encoding."""

    text: str
    encoding: str

    def note(self, source: str) -> str | None:
        """What to tell a user who has named no encoding, if this one is only the likeliest."""
        if self.encoding != WESTERN:
            return None
        return (
            f"{source} has text that is not Unicode, which was read as Windows-1252. If names look garbled, set "
            'data.encoding, for instance to "mac_roman", "cp1251" or "gbk".'
        )


def _encoding_of(content: bytes, otherwise: str) -> str:
    """A form of Unicode, if the bytes are in one."""
    found = chardet.detect(content, max_bytes=len(content) or 1, compat_names=False)["encoding"]
    return found if found in _UNICODE else otherwise


def decode(content: bytes, encoding: str | None, source: str) -> Decoded:
    """A whole file, in the `encoding` if one is named."""
    content = content.rstrip(b"\x1a")  # the mark of a file's end under DOS
    encoding = encoding or _encoding_of(content, WESTERN)
    text = content.decode(encoding, _KEEPS_APART).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not readable text, nor of a known format. Save it as CSV, or set data.encoding.")
    return Decoded(text, encoding)


class CellDecoder:
    """For a file whose cells may be in Unicode whatever it declares. Each column is decoded by itself.

    Attributes:
        notes: For the user.
    """

    def __init__(self, encoding: str | None, source: str) -> None:
        """`encoding` is that of any text that is not Unicode."""
        self._encoding = encoding
        self._source = source
        self.notes: list[str] = []

    def __call__(self, cells: Sequence[bytes]) -> list[str]:
        """The text of one column's cells."""
        beyond_ascii = b"\n".join(cell for cell in cells if not cell.isascii())
        encoding = _encoding_of(beyond_ascii, self._encoding or WESTERN)
        whole = Decoded(beyond_ascii.decode(encoding, _KEEPS_APART), encoding)
        if not self._encoding and (note := whole.note(self._source)):
            self.notes.append(note)
        return [cell.decode(encoding, _KEEPS_APART) for cell in cells]
