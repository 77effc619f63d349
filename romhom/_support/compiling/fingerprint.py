"""A checksum of every source file that compiled code can depend on.

Machine code holds the functions that it calls and the constants that it reads, wherever they are
defined. So it is valid only while its module, and all that this imports, stay as they were.
"""

import re
import sys
import time
import zlib
from collections.abc import Iterator
from importlib.util import find_spec, resolve_name
from pathlib import Path

from romhom._support import IMPORTED_AT

# To parse the sources would take longer than to load their machine code.
_IMPORT = re.compile(r"\n *(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)")


def fingerprint(*modules: str) -> int | None:
    """Return a checksum of the `sources` of these modules.

    It is None if a module has been edited while this process holds it: the file then no longer
    tells what the process would compile.
    """
    checksum = 0
    for name, (path, content) in sorted(sources(*modules).items()):
        if name in sys.modules and IMPORTED_AT < path.stat().st_mtime <= time.time():
            return None
        checksum = zlib.crc32(content, checksum)
    return checksum


def sources(*modules: str) -> dict[str, tuple[Path, bytes]]:
    """Return the file and the content of each module, and of all that it imports, at any depth.

    Imports are followed within the top-level packages of `modules`. Nothing is imported.
    """
    roots = {top: _root(top) for top in {name.partition(".")[0] for name in modules}}
    found: dict[str, tuple[Path, bytes]] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name in found or not (path := _file(name, roots)):
            continue
        content, package = path.read_bytes(), name.rpartition(".")[0]
        if path.stem == "__init__":
            package = name
            if (stub := path.with_suffix(".pyi")).exists():  # It lists the lazy imports.
                content += b"\n" + stub.read_bytes()
        found[name] = path, content
        waiting += _imported(content.decode(), package, roots)
    return found


def _imported(text: str, package: str, roots: dict[str, Path]) -> Iterator[str]:
    """Yield the modules from which a source of this `package` takes something."""
    for origin, listed in _IMPORT.findall("\n" + text):
        names = re.findall(r"[\w.]+", re.sub(r"#.*|\bas +\w+", "", listed))
        if not origin:
            yield from names
            continue
        origin = resolve_name(origin, package)
        path = _file(origin, roots)
        if path and (path.stem != "__init__" or not names):
            yield origin
        for name in names if not path or path.stem == "__init__" else ():
            yield f"{origin}.{name}" if _file(f"{origin}.{name}", roots) else origin


def _root(top: str) -> Path:
    """Return the folder that holds a top-level package or module."""
    spec = find_spec(top)
    if spec is None:
        raise ModuleNotFoundError(top)
    return Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent


def _file(module: str, roots: dict[str, Path]) -> Path | None:
    parts = module.split(".")
    if parts[0] not in roots:
        return None
    stem = roots[parts[0]].joinpath(*parts)
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)
