"""Machine code that Numba compiles once, and that later processes load without Numba.

To import Numba and start it takes most of a second, even when its cache has the code. LLVM alone
links an object file in a twentieth of that.
"""

import ctypes
import importlib
import os
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding, ir

from romhom._support.compiling.fingerprint import fingerprint
from romhom._support.files import replacing
from romhom.errors import RomhomError

_ROOT = Path(__file__).parents[2]
_JIT = "romhom._support.compiling.jit"
_CHILD = """
import gc, sys
gc.disable()
module, name, *sys.path[:] = sys.argv[1:]
from romhom._support.compiling.native import object_code
print("\\n", object_code(module, name).hex())
"""
_EDITED = "its files have changed since this process imported them, so restart Python"
_linked: list[Any] = []  # The code lives as long as these do.

binding.initialize_native_target()
binding.initialize_native_asmprinter()


def function(module: str, name: str, *, wait: bool) -> Callable[..., int] | None:
    """Return a function of `module`, from integers to an integer, as code that releases the GIL.

    Without `wait`, only the cache is tried. It holds a file for each kind of processor, which is
    good until the module changes, or one that it imports.
    """
    kind = zlib.crc32(repr((binding.get_process_triple(), processor())).encode())
    paths = [folder / f"{module}.{name}-{kind:08x}.nbo" for folder in _folders()]
    stamp = _stamp(module)
    for path in paths:
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:4] == _checksum(stored[4:], stamp):
                return _link(stored[4:])
    if not wait:
        return None
    code = _compiled_apart(module, name)
    if _stamp(module) != stamp:
        raise RuntimeError(_EDITED)
    linked = _link(code)
    for path in paths:
        with suppress(OSError, RomhomError):  # A cache that cannot be written is no error.
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                stream.write(_checksum(code, stamp) + code)
            break
    return linked


def processor() -> tuple[str, str]:
    """Return the processor's name and features, unless Numba's variables name others."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and not name:
        with suppress(RuntimeError):  # Not every system tells.
            features = binding.get_host_cpu_features().flatten()
    return name or binding.get_host_cpu_name(), features or ""


def _folders() -> Iterator[Path]:
    """Yield the places where Numba would keep its cache, in its order."""
    own = f"romhom_{zlib.crc32(os.fsencode(_ROOT)):08x}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
        return
    yield _ROOT / "__pycache__"
    with suppress(RuntimeError):  # The user has no home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba", own)


def _stamp(module: str) -> int:
    if (stamp := fingerprint(module, _JIT, __name__)) is None:
        raise RuntimeError(_EDITED)  # New code would misread the arrays that old code lays out.
    return zlib.crc32(llvmlite.__version__.encode(), stamp)


def _checksum(code: bytes, stamp: int) -> bytes:
    """Return what vouches both for the code and for the sources that it came from."""
    return zlib.crc32(code, stamp).to_bytes(4)


def _compiled_apart(module: str, name: str) -> bytes:
    """Return the `object_code` from a new process, where Numba can be told not to optimise.

    It would optimise each function again within each of its callers, and take three times as long.
    """
    command = [sys.executable, "-c", _CHILD, module, name, *map(str, sys.path)]
    try:
        child = subprocess.run(
            command, env=os.environ | {"NUMBA_OPT": "0"}, input=b"", capture_output=True, check=True
        )
    except subprocess.CalledProcessError as error:
        last_lines = error.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise RuntimeError(*last_lines or [f"exit status {error.returncode}"]) from error
    return bytes.fromhex(child.stdout.split()[-1].decode())


def object_code(source: str, name: str) -> bytes:
    """Return the count of arguments as a byte, and an object file that has a C function `entry`."""
    plain = getattr(importlib.import_module(source), name)
    text, symbol = importlib.import_module(_JIT).standalone(plain)
    count = plain.__code__.co_argcount
    module = binding.parse_assembly(text)
    module.link_in(binding.parse_assembly(_entry(symbol, count)))
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != "entry":
            each.linkage = "internal"
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(*processor(), 3, reloc="pic", codemodel="small")
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes([count]) + bytes(machine.emit_object(module))


def _entry(symbol: str, count: int) -> str:
    """Wrap a function of Numba's, which takes places for its result and its error first."""
    word, module = ir.IntType(8 * ctypes.sizeof(ctypes.c_ssize_t)), ir.Module()
    kind = ir.FunctionType(ir.IntType(32), [word.as_pointer()] * 2 + [word] * count)
    entry = ir.Function(module, ir.FunctionType(word, [word] * count), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    result, error = builder.alloca(word), builder.alloca(word)
    builder.store(word(-1), result)
    builder.call(ir.Function(module, kind, symbol), [result, error, *entry.args])
    builder.ret(builder.load(result))
    return str(module)


def _link(code: bytes) -> Callable[..., int]:
    """Load an `object_code`, which reaches its constants by offsets of 32 bits.

    JITLink gives code and constants one block of memory. llvmlite's default linker asks for each
    separately, and aborts the process if the system puts them over 2 GB apart.
    """
    linker = binding.create_lljit_compiler(use_jit_link=True, suppress_errors=True)
    builder = binding.JITLibraryBuilder().add_object_img(code[1:]).add_current_process()
    library = builder.export_symbol("entry").link(linker, "romhom")
    _linked.append((linker, library))
    return ctypes.CFUNCTYPE(*[ctypes.c_ssize_t] * (1 + code[0]))(library["entry"])
