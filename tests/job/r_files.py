"""R's objects as R saves them, for those that no Python library writes."""

import struct

import numpy as np

NA_INTEGER = -(2**31)


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


NULL, GLOBAL_ENVIRONMENT, UNBOUND, BASE_NAMESPACE = ints(254), ints(253), ints(252), ints(250)


def string(text):
    """Bytes stay without a mark of their encoding."""
    if text is None:
        return ints(9, -1)
    content = text if isinstance(text, bytes) else text.encode()
    return ints(9 if isinstance(text, bytes) else 0x8009, len(content)) + content


def symbol(name):
    return ints(1) + string(name)


def pairs(items):
    return b"".join(ints(0x402) + symbol(name) + item for name, item in items.items()) + NULL


def _vector(kind, length, body, attributes):
    """`kind=` stands for R's `class`, and two underscores for a dot."""
    named = {"class" if name == "kind" else name.replace("__", "."): item for name, item in attributes.items()}
    flags = kind | (0x200 if named else 0) | (0x100 if "class" in named else 0)
    return ints(flags, length) + body + (pairs(named) if named else b"")


def integers(values, **attributes):
    return _vector(13, len(values), ints(*values), attributes)


def doubles(values, **attributes):
    return _vector(14, len(values), np.asarray(values, ">f8").tobytes(), attributes)


def integer64(values):
    body = np.array([-(2**63) if value is None else value for value in values], ">i8").tobytes()
    return _vector(14, len(values), body, {"kind": texts(["integer64"])})


def texts(values, **attributes):
    return _vector(16, len(values), b"".join(map(string, values)), attributes)


def items(values, **attributes):
    return _vector(19, len(values), b"".join(values), attributes)


def raw(content):
    return _vector(24, len(content), content, {})


def labelled(values, labels, **attributes):
    codes = doubles(list(labels), names=texts(list(labels.values())))
    return doubles(values, labels=codes, kind=texts(["haven_labelled", "vctrs_vctr", "double"]), **attributes)


def compact(form, state, kind):
    description = ints(2) + symbol(form) + ints(2) + symbol("base") + ints(2) + integers([kind]) + NULL
    return ints(238) + description + state + NULL


def function(body=NULL, environment=GLOBAL_ENVIRONMENT):
    return ints(0x403) + environment + NULL + body


def bytecode():
    """Its constants are a call that has attributes, and that call again."""
    call = ints(244, 0, 240) + pairs({"note": integers([1])}) + NULL + ints(0) + symbol("f") + ints(0) + NULL
    return ints(21, 2) + integers([12, 1]) + ints(2) + call + ints(243, 0)


def data_frame(rows, columns, **attributes):
    row_names, kind = integers([NA_INTEGER, -rows]), texts(["data.frame"])
    return items(list(columns.values()), names=texts(list(columns)), row__names=row_names, kind=kind, **attributes)


def rds(item):
    return b"X\n" + ints(2, 0x40400, 0x20300) + item


def workspace(objects):
    return b"RDX2\n" + rds(pairs(objects))
