"""The files that a user's code needs beyond those it imports at its top: data, and modules imported later."""

import ast
import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

MOST_BYTES = 200_000_000
_FILE_PATTERN = re.compile(r"[^\n\0]{1,200}")
_WITH_SUFFIX = re.compile(r".*\.\w+")


def find_companions(folder: Path, sources: Mapping[str, bytes], options: Any) -> dict[str, bytes]:
    """The files that `sources` or `options` name, by their paths from `folder`.

    A name is any text in them: whole, as a pattern such as f"cost_{year}.csv", or under a folder that another names.
    """
    found = dict[str, bytes]()
    texts = set(_texts_of(options))
    pending = dict(sources)
    while pending:
        name, source = pending.popitem()
        with contextlib.suppress(SyntaxError, ValueError):
            texts |= set(_texts_in(ast.parse(source), Path(name).parent))
        for path in sorted(set(_files_named(folder, texts))):
            relative = Path(os.path.relpath(path, folder)).as_posix()
            is_new = relative not in found and relative not in sources and path.suffix != ".log"
            with contextlib.suppress(OSError):
                if is_new and path.stat().st_size + sum(map(len, found.values())) <= MOST_BYTES:
                    found[relative] = path.read_bytes()
                    pending |= {relative: found[relative]} if path.suffix == ".py" else {}
    return dict(sorted(found.items()))


def _texts_of(options: Any) -> Iterator[str]:
    if isinstance(options, str | os.PathLike):
        yield os.fspath(options)
    elif isinstance(options, Mapping | list | tuple):
        for value in options.values() if isinstance(options, Mapping) else options:
            yield from _texts_of(value)


def _texts_in(tree: ast.AST, package: Path) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.JoinedStr):
            yield "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                yield from _module_files(Path(), alias.name)
        elif isinstance(node, ast.ImportFrom):
            base = package.joinpath(*[".."] * (node.level - 1)) if node.level else Path()
            for alias in node.names:
                yield from _module_files(base, f"{node.module or ''}.{alias.name}")


def _module_files(base: Path, module: str) -> Iterator[str]:
    for part in filter(None, module.split(".")):
        base /= part
        yield from (f"{base}.py", f"{base}/__init__.py")


def _files_named(folder: Path, texts: Iterable[str]) -> Iterator[Path]:
    names = [text for text in texts if _FILE_PATTERN.fullmatch(text) and not os.path.isabs(text)]
    places = [folder, *(folder / name for name in names if name.strip("./") and os.path.isdir(folder / name))]
    for place in places:
        for name in names:
            is_pattern = "*" in name and _WITH_SUFFIX.fullmatch(name)
            paths = place.glob(re.sub(r"\*+", "*", name)) if is_pattern else [place / name]
            yield from filter(os.path.isfile, paths)
