"""Numba compilation with a cache that is keyed by the kernels' source.

Numba's own cache is keyed by path, and Ray unpacks each upload at a new one. It also misses edits to a kernel that is
called from another file, and raises when no folder is writable.
"""

import functools
import hashlib
import os
import pickle
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler
from numba.core.serialize import dumps

from raysearch.support.locations import USER, is_private, remove_unused, user_cache

Function = TypeVar("Function", bound=Callable[..., Any])
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(
        b"".join(source for source in sources if re.search(b"@kernel|@intrinsic", source))
    ).hexdigest()[:16]


@functools.cache
def _cache_folder() -> Path | None:
    """A folder that only this user can write to, since cached kernels are executable code."""
    try:
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache()) / f"raysearch-kernels-{USER}"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(root):
            return None
        folder = root / _source_digest()
        folder.mkdir(exist_ok=True)
        os.utime(folder)
        remove_unused(root)
    except OSError:
        return None
    return folder


class _Locator:
    def __init__(self, function: Any) -> None:
        self.function = function

    @classmethod
    def from_function(cls, function: Any, _path: str) -> "_Locator":
        return cls(function)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return _source_digest()

    def get_disambiguator(self) -> str:
        return str(self.function.__code__.co_firstlineno)


class _CacheImplementation(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)  # type: ignore[assignment]


class _CacheFiles:
    """One file for each signature and processor, with a checksum, in place of Numba's index and numbered data files.

    Two machines that write at once can make that index point at the other's code.
    """

    def __init__(self, base: Path) -> None:
        self._base = base

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr((key, numba.__version__)).encode()).hexdigest()[:24]
        return self._base.with_name(f"{self._base.name}.{name}.kernel")

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(body).digest():
            return None  # so it is compiled and written again
        stored_key, data = pickle.loads(body)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        body, path = dumps((key, data)), self._path(key)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            draft.write_bytes(hashlib.sha256(body).digest() + body)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    _impl_class = _CacheImplementation

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CacheFiles(Path(self.cache_path, self._impl.filename_base))

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            self.disable()  # a full disk costs compile time, not the run


class _Compiler(compiler.Compiler):
    """Keeps apart the helpers of kernels that may reorder and of those that may not.

    Numba compiles a helper, such as the one behind `x ** 2`, once in a process, with the options of whatever needs it
    first. Rounding would then depend on which job had filled the cache, and could differ from node to node.
    """

    _helpers: ClassVar[dict[bool, dict[Any, Any]]] = {False: {}, True: {}}

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The context is this compilation's own copy.
        self.state.targetctx.cached_internal_func = self._helpers[bool(self.state.flags.fastmath)]


def kernel(
    *, allocates: bool = False, reorder: bool = False, inline: bool = False, inner: bool = False
) -> Callable[[Function], Function]:
    """Compile a function. Without `allocates`, arrays are not reference-counted, which makes small calls cheap.

    `reorder` lets sums be reassociated so that they vectorise; infinities and NaN keep their meaning.
    If another kernel calls it, make it `inline` too, or it rounds differently once it is loaded from the cache.
    An `inner` or `inline` kernel can be called only by other kernels, which saves much compile time.
    """

    def compile_function(function: Function) -> Function:
        options: dict[str, Any] = {
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract", "nsz"} if reorder else False,
            "forceinline": inline,
            "no_cfunc_wrapper": True,
            "no_cpython_wrapper": inline or inner,
            "_nrt": allocates,
        }
        dispatcher: Any = numba.njit(pipeline_class=_Compiler, **options)(function)
        if _cache_folder() is not None:
            dispatcher._cache = _Cache(function)
        return cast(Function, dispatcher)

    return compile_function


@kernel(inline=True)
def larger(first: Any, second: Any) -> Any:
    """`max` without its care for NaN, so that it is one instruction in a hot loop."""
    return first if first > second else second


@kernel(inline=True)
def smaller(first: Any, second: Any) -> Any:
    """`min` without its care for NaN."""
    return first if first < second else second


@kernel(inline=True)
def zero() -> int:
    """A 0 that is no literal. Numba compiles a callee again for each literal that it is passed."""
    return int(np.int64(0))
