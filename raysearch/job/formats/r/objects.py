"""R's saved objects, parsed by `rdata`, which is taught here to get past the code that a workspace may hold.

R stores no object's length, so each must be parsed to find the next. The layouts are those of R's serialize.c.
"""

import dataclasses
import functools
import re
import struct
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._parser import Parser, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from raysearch.job.limits import require_few_cells

_PAIR = 2
_CALL = 6
_STRING = 9
_BYTECODE = 21
_WEAK_REFERENCE = 23
_RAW = 24
_PAIR_WITH_ATTRIBUTES = 239
_CALL_WITH_ATTRIBUTES = 240
_REPEATED = 243
_TO_BE_REPEATED = 244
_NAMED_ENVIRONMENTS = (247, 248, 249)
_MARKERS = (250, 252)
_BYTECODE_CELLS = (_PAIR, _CALL, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES, _REPEATED, _TO_BE_REPEATED)
_KIND, _HAS_ATTRIBUTES = 0xFF, 0x200  # of an object's flags


def _info(kind: RObjectType) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=0, reference=0)


_PASSED_OVER = RObject(_info(RObjectType.ANY), None, None)
_info_of_flags = functools.cache(parse_r_object_info)


class _Parser(Parser):
    _unread: int | None = None

    def parse_int(self) -> int:
        number = self._unread
        self._unread = None
        return self._next_int() if number is None else number

    def _next_int(self) -> int:
        return super().parse_int()

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
    ) -> RObject:
        flags = self.parse_int()
        kind = flags & _KIND
        if kind == _STRING and not flags & _HAS_ATTRIBUTES:  # most of a file's objects, so they get a short way
            length = self.parse_int()
            return RObject(_info_of_flags(flags), self.parse_string(length) if length >= 0 else None, None)
        if kind in _NAMED_ENVIRONMENTS:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(reference_list)
            reference_list.append(_PASSED_OVER)
        elif kind == _WEAK_REFERENCE:
            reference_list.append(_PASSED_OVER)
        elif kind == _RAW:
            self._skip_bytes(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_bytecode(reference_list)
        elif kind not in _MARKERS:
            self._unread = flags
            return super().parse_R_object(reference_list)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(reference_list)
        return _PASSED_OVER

    def _skip_bytes(self, count: int) -> None:
        self.parse_string(count)

    def _skip_bytecode(self, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_bytecode(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self, kind: int, references: list[RObject]) -> None:
        while kind in _BYTECODE_CELLS:
            if kind == _REPEATED:
                self.parse_int()
                return
            if kind == _TO_BE_REPEATED:
                _ = self.parse_int()
                kind = self.parse_int()
            if kind in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                self.parse_R_object(references)
            self.parse_R_object(references)  # the tag
            self._skip_constant(self.parse_int(), references)
            kind = self.parse_int()
        self.parse_R_object(references)

    def workspace(self) -> Iterator[tuple[RObject, RObject]]:
        """Each object's symbol and value. rdata would recurse, which allows only a few hundred."""
        references: list[RObject] = []
        while self.parse_int() & _KIND == _PAIR:
            yield resolved(self.parse_R_object(references)).value, self.parse_R_object(references)


class _BinaryParser(_Parser, ParserXDR):
    def _next_int(self) -> int:
        return struct.unpack(">i", self.file.read(4))[0]  # far faster than by way of an array


class _TextParser(_Parser, ParserASCII):
    def _skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self._readline()


def _whole_sequence(state: RObject) -> tuple[RObjectInfo, Any]:
    """rdata cuts short one that descends."""
    length, start, step = map(int, state.value)
    require_few_cells(length, length, "An R vector")
    return _info(RObjectType.INT), start + step * np.arange(length)


def _numbers_as_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """rdata turns NA into the name "nan"."""
    with warnings.catch_warnings(action="ignore"):
        info, texts = DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    return info, [dataclasses.replace(text, value=None) if text.value == b"nan" else text for text in texts]


_ARROW_VECTORS = (b"dbl_vector", b"int_vector", b"string_vector", b"large_string_vector", b"factor")
_COMPACT_FORMS = {
    **DEFAULT_ALTREP_MAP,
    **{b"arrow::array_" + name: lambda state: (_info(state.info.type), state.value) for name in _ARROW_VECTORS},
    b"compact_intseq": _whole_sequence,
    b"deferred_string": _numbers_as_text,
    b"wrap_list": DEFAULT_ALTREP_MAP[b"wrap_real"],
}


def resolved(item: RObject) -> RObject:
    """The object itself, if this only refers to an earlier one."""
    return item.referenced_object or item


def parse(content: bytes) -> tuple[list[tuple[RObject | None, RObject]], str | None]:
    """The file's objects, each with its name if it has one, and the encoding of the session that saved them."""
    header = re.match(rb"(RD[XA][23]\r?\n)?([XA])\r?\n", content)
    if header is None:
        raise ValueError("its header is incomplete")
    parser = (_BinaryParser if header[2] == b"X" else _TextParser)(
        memoryview(content)[header.end() :],
        expand_altrep=True,
        altrep_constructor_dict=defaultdict(lambda: lambda _: (_info(RObjectType.ANY), None), _COMPACT_FORMS),
    )
    encoding = parser.parse_extra_info(parser.parse_versions()).encoding
    objects: list[tuple[RObject | None, RObject]] = (
        list(parser.workspace()) if header[1] else [(None, parser.parse_R_object([]))]
    )
    parser.check_complete()
    return objects, encoding


def attributes_of(item: RObject) -> dict[bytes, RObject]:
    """An object's attributes, by name."""
    found = {}
    pair = item.attributes
    while pair is not None and pair.tag is not None:
        found[resolved(pair.tag).value.value], pair = pair.value
    return found
