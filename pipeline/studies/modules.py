"""The user's own modules: which they are, which of them some code imports, and their stand-ins."""

import dis
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_OURS = "__main__", "__mp_main__", "romhom", "pipeline"
_IMPORTERS = "import_module", "__import__"


def own_modules() -> dict[str, ModuleType]:
    """Return the imported modules that are plain Python, and are no part of an installed library.

    A package with compiled parts counts as a library, wherever it lies.
    """
    modules = {
        name: module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType and vars(module).get("__name__") == name
    }
    files = {name: str(vars(module).get("__file__") or "") for name, module in modules.items()}
    compiled = (name for name, file in files.items() if file.endswith(tuple(EXTENSION_SUFFIXES)))
    libraries = {*_OURS, *map(_top, compiled)}
    own = {name for name in files if _top(name) not in libraries and _is_own(files[name])}
    # A folder without an __init__.py has no file.
    own |= {parent for name in own for parent in _lineage(name) if files.get(parent) == ""}
    return {name: modules[name] for name in own}


def imported_by(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield the full name of all that may be a module which `code`, of `package`, imports."""
    constants: list[Any] = [0, None]
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME":
            level, members = constants[-2:]
            with suppress(ImportError):
                name = resolve_name("." * level + step.argval, package)
                yield from _lineage(name)
                yield from (f"{name}.{member}" for member in members or ())
        elif step.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
            constants.append(step.argval)
            if isinstance(step.argval, CodeType):
                yield from imported_by(step.argval, package)
            elif isinstance(step.argval, str) and set(_IMPORTERS) & set(code.co_names):
                yield from _lineage(step.argval)


def loaded_by(code: CodeType, *opnames: str) -> Iterator[str]:
    """Yield the names that `code`, and the code within it, loads with these instructions."""
    for step in dis.get_instructions(code):
        if step.opname in opnames:
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from loaded_by(step.argval, *opnames)


def computes_imports(code: CodeType) -> bool:
    """Tell whether `code` imports a module whose name it does not spell out."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "PUSH_NULL"]
    return any(
        step.opname.startswith("LOAD")
        and step.argval in _IMPORTERS
        and (name.opname != "LOAD_CONST" or "CALL" not in then.opname)
        for step, name, then in zip(steps, steps[1:], steps[2:], strict=False)
    ) or any(computes_imports(each) for each in code.co_consts if isinstance(each, CodeType))


def code_on_disk(name: str) -> tuple[CodeType, str | None] | None:
    """Return the code and the package of an own module that is not imported, without running it."""
    if name in sys.modules or _top(name) in _OURS:
        return None
    spec, folders = None, None
    top = PathFinder.find_spec(_top(name))
    if (
        top
        and _is_own(top.origin or "")
        and any(map(_has_compiled, top.submodule_search_locations or ()))
    ):
        return None
    for each in _lineage(name):
        if spec is not None and not (folders := spec.submodule_search_locations):
            return None
        with suppress(KeyError):  # A folder within a folder looks its parent up in sys.modules.
            spec = PathFinder.find_spec(each, folders)
        if spec is None or spec.name != each:
            return None
    loader: Any = spec and spec.loader
    with suppress(SyntaxError, OSError):  # The point that imports it will say so.
        if spec and _is_own(spec.origin or ""):
            return loader.get_code(name), spec.parent
    return None


@contextmanager
def standing_in(modules: dict[str, ModuleType | None]) -> Iterator[None]:
    """Let `import` find these modules in the block. One that is None is imported anew, and kept.

    So is any other own module that the block imports, since it may have taken values from these.
    """
    known = set(sys.modules) if modules else None
    before = {name: sys.modules.pop(name) for name in modules if name in sys.modules}
    sys.modules.update({name: module for name, module in modules.items() if module is not None})
    try:
        yield
    finally:
        if known is not None and (new := set(sys.modules) - known - modules.keys()):
            modules.update(dict.fromkeys(new & own_modules().keys()))
        modules.update({name: sys.modules.pop(name, None) for name in modules})
        sys.modules.update(before)


@cache
def _is_own(file: str) -> bool:
    path = Path(file)
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return path.suffix == ".py" and not (installed or path.is_relative_to(_standard_library()))


@cache
def _has_compiled(folder: str) -> bool:
    return any(path.name.endswith(tuple(EXTENSION_SUFFIXES)) for path in Path(folder).rglob("*"))


@cache
def _standard_library() -> str:
    return sysconfig.get_path("stdlib")


def _top(name: str) -> str:
    return name.partition(".")[0]


def _lineage(name: str) -> list[str]:
    """Return a, a.b and a.b.c for a.b.c."""
    parts = name.split(".")
    return [".".join(parts[: count + 1]) for count in range(len(parts))]
