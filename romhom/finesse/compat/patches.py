"""Replacing attributes of Finesse for a while, as `patches.toml` lists them."""

import tomllib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cache, partial
from importlib.resources import files
from pkgutil import resolve_name
from typing import Any, NamedTuple

from romhom._support.forks import new_lock

_INHERITED = object()
_lock = new_lock()
_applied: dict["Patches", None] = {}


class Patch(NamedTuple):
    """`make(original)` returns what stands for the attribute `name` of a class or a module."""

    owner: Any
    name: str
    make: Callable[[Any], Any]


@cache
def table(when: str = "always", by: str = "") -> list[Patch]:
    """Return the patches that `patches.toml` lists, or those whose `by` begins like this."""
    patches = []
    for row in tomllib.loads(files(__package__).joinpath("patches.toml").read_text("utf-8"))[when]:
        if row["by"].startswith(by):
            make = resolve_name(f"romhom.finesse.{row['by']}")
            make = partial(make, **row["with"]) if "with" in row else make
            patches += [Patch(resolve_name(f"finesse.{of}"), row["name"], make) for of in row["of"]]
    return patches


class Patches:
    """Keeps a list of patches applied for as long as anyone holds it.

    Ctrl-C may stop either step half way. The next one goes on from there.
    """

    def __init__(self, patches: Iterable[Patch]) -> None:
        self._patches, self._holders = list(patches), dict[int, object]()
        self._originals: list[Any] = []

    def hold(self, holder: object) -> None:
        """Apply the patches in turn."""
        with _lock:
            if not self._holders:
                self._undo()
                _applied[self] = None
                for owner, name, make in self._patches:
                    self._originals.append(vars(owner).get(name, _INHERITED))
                    setattr(owner, name, make(vars(owner).get(name) or getattr(owner, name)))
            self._holders[id(holder)] = holder

    def release(self, holder: object) -> None:
        """After the last holder, leave Finesse exactly as it was."""
        with _lock:
            self._holders.pop(id(holder), None)
            if not self._holders:
                self._undo()

    def _undo(self) -> None:
        while self._originals:
            owner, name, _ = self._patches[len(self._originals) - 1]
            if self._originals[-1] is not _INHERITED:
                setattr(owner, name, self._originals[-1])
            elif name in vars(owner):
                delattr(owner, name)
            self._originals.pop()
        _applied.pop(self, None)


def wrap_applied(wrap: Callable[[Any, Any], Any]) -> None:
    """Put `wrap(ours, original)` in the place of each applied patch, until that is undone."""
    with _lock:
        for each in _applied:
            for (owner, name, _), original in zip(each._patches, each._originals, strict=False):
                if original is _INHERITED:
                    original = next(vars(b)[name] for b in owner.__mro__[1:] if name in vars(b))
                setattr(owner, name, wrap(vars(owner)[name], original))


def install(patches: Iterable[Patch]) -> ExitStack:
    """Apply the patches until the stack is closed."""
    applied, stack = Patches(patches), ExitStack()
    applied.hold(stack)
    stack.callback(applied.release, stack)
    return stack


def missing(needed: Iterable[tuple[Any, ...]]) -> list[str]:
    """Return the names of those pairs (owner, name) that this Finesse lacks."""
    return [
        f"{getattr(owner, '__name__', type(owner).__name__)}.{name}"
        for owner, name, *_ in needed
        if not hasattr(owner, name)
    ]
