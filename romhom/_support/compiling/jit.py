"""How romhom compiles a function. Importing this imports Numba, which is slow."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import serialize, sigutils
from numba.core.caching import FunctionCache
from numba.extending import overload

from romhom._support.compiling.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_USUAL = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_USUAL |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile `function` with Numba on its first call, release the GIL, and cache the code."""
    dispatcher: Any = _compile(function, no_cpython_wrapper=False)
    with suppress(Exception):  # As when Numba finds no folder that it may write to.
        if (stamp := fingerprint(function.__module__, __name__)) is not None:
            dispatcher._cache = _Cache(function, stamp)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function into its compiled callers. Python cannot call it."""
    return _compile(function)


def in_place(function: Function) -> Function:
    """As `inner`, for a function that makes no array: its slices then count no references."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """As `in_place`, but with no call left."""
    return _compile(function, _nrt=False, forceinline=True)


def unfused(function: Function) -> Function:
    """As `inlined`, but round each product on its own, as NumPy does."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=False)


def replaces(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code call the decorated function, which makes no array, in place of `plain`."""

    def register(function: Function) -> Function:
        overload(plain, jit_options=_USUAL | {"_nrt": False}, strict=False)(lambda *_: function)
        return cast(Function, plain)

    return register


def subroutine(function: Function) -> Function:
    """Let compiled code call a function that makes no array. Python still calls it as it is."""
    return replaces(function)(function)


def standalone(function: Callable[..., int]) -> tuple[str, str]:
    """Compile a function from integers to an integer. Return its LLVM module, and its name there.

    It must make no array and raise nothing, since the module is to run without Numba.
    """
    dispatcher: Any = in_place(function)
    dispatcher.compile((numba.intp,) * function.__code__.co_argcount)
    (result,) = dispatcher.overloads.values()
    return result.library.get_llvm_str(), result.fndesc.mangled_name


def specialise(function: Any, types: str, *, wait: bool) -> bool:
    """Make a compiled function ready for arguments of these `types`, and for no others.

    Without `wait`, only the cache is tried. Tell whether the function is ready.
    """
    if not function.signatures:
        signature, _ = sigutils.normalize_signature(f"({types},)")
        store = function._cache
        if not (wait or (isinstance(store, _Cache) and store.holds(signature, function.targetctx))):
            return False
        function.compile(signature)
        function.disable_compile()
    return True


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_USUAL | options)(function))


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, to which a full disk or a damaged file is no more than a miss."""

    def __init__(self, function: Callable[..., Any], stamp: int) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file, stamp)

    def holds(self, signature: tuple[Any, ...], context: Any) -> bool:
        with suppress(Exception):
            return self._cache_file.load(self._index_key(signature, context.codegen())) is not None
        return False

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            try:
                super().save_overload(*arguments)
            except Exception:  # As with an index that a crash left unfinished.
                self.flush()
                super().save_overload(*arguments)


class _CheckedFiles:
    """Numba's files of code, each of which says what it was compiled from, and for which types.

    Numba writes its index first, and numbers the files of code from 1 again when the sources
    change. After a full disk, a kill or a race, the index can therefore name a file of other code.
    """

    def __init__(self, files: Any, stamp: int) -> None:
        self._files, self.flush = files, files.flush
        self._stamp = files._source_stamp = zlib.crc32(numba.__version__.encode(), stamp)

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        self._files.save(key, (zlib.crc32(content, self._stamp), content))

    def load(self, key: Any) -> Any:
        match self._files.load(key):
            case (checksum, bytes(content)) if checksum == zlib.crc32(content, self._stamp):
                stored_key, code = pickle.loads(content)
                return code if stored_key == key else None
        return None
