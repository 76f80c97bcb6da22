"""From bytes to text: those of a text file, and those of the cells of other files."""

import codecs
import contextlib
import re
from typing import NamedTuple

from raysearch.errors import InputError
from raysearch.job.flaws import in_rows

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of a byte that is not UTF-8
_BEYOND_ASCII = re.compile("[^\0-\x7f\udc80-\udcff]")
_WESTERN = ("cp1252", "latin-1")
_GARBLED = re.compile(r"[^\0-\x7f]{3,20}")  # Western words seldom have three such letters in a row
IF_GARBLED = 'If that is garbled, set data.encoding, for instance to "cp1251", "gbk" or "cp932".'


class Decoded(NamedTuple):
    """A file's text, its encoding, and a warning if parts of it had another."""

    text: str
    encoding: str
    warning: str | None = None


def decode(content: bytes, encoding: str | None, source: str) -> Decoded:
    """What is not Unicode is read as Western: a wrong guess then garbles names, but each in one way."""
    guesses = [name for mark, name in _MARKS if content.startswith(mark)][:1]
    head = content[:2000]
    if not guesses and head.count(0) > len(head) / 4:
        guesses = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for name in [encoding] if encoding else guesses or ["utf-8", *_WESTERN]:
        try:
            found = Decoded(content.decode(name), name)
        except (UnicodeDecodeError, LookupError):
            if encoding or name != "utf-8" or (mended := _mostly_utf8(content, source)) is None:
                continue
            found = mended
        if not encoding and name in _WESTERN and (garbled := _GARBLED.search(found.text)):
            warning = f"{source} is not Unicode, and as Western text has {garbled[0]!r}. {IF_GARBLED}"
            found = found._replace(warning=warning)
        text = found.text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" not in text:
            return found._replace(text=text)
    raise InputError(
        f"{source} is not {encoding or 'readable'} text, nor of a known format. Save it as CSV, or set data.encoding."
    )


class CellDecoder:
    """Decodes cells one by one, so that a bad one spoils no other. `garbled` collects those that may be wrong."""

    def __init__(self, *encodings: str | None) -> None:
        """The `encodings` that are not None are tried in turn. After them come UTF-8 and Western text, as guesses."""
        self._encodings = [name for name in encodings if name]
        self.garbled: set[str] = set()

    def __call__(self, cell: bytes) -> str:
        """The cell's text."""
        for name in [*self._encodings, "utf-8"]:
            with contextlib.suppress(UnicodeDecodeError, LookupError):
                return cell.decode(name)
        text = cell.decode("latin-1")
        with contextlib.suppress(UnicodeDecodeError):
            text = cell.decode("cp1252")
        if self._encodings or _GARBLED.search(text):
            self.garbled.add(text)
        return text


def _mostly_utf8(content: bytes, source: str) -> Decoded | None:
    """UTF-8 with stray Western bytes, as pasting from another file leaves it. None if nothing in it is UTF-8."""
    text = content.decode("utf-8", "surrogateescape")
    if not _BEYOND_ASCII.search(text):
        return None
    rows = [
        f"{number} ({_as_western(line[max(stray.start() - 15, 0) : stray.end() + 15])!r})"
        for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1)
        if (stray := _STRAY.search(line))
    ]
    return Decoded(
        _as_western(text),
        "utf-8",
        f"{source} is UTF-8, but for bytes that were read as Windows-1252{in_rows(rows)}. "
        "Check those rows, or set data.encoding if the whole file has another.",
    )


def _as_western(text: str) -> str:
    return _STRAY.sub(lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text)
