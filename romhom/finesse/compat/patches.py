"""Replacing attributes of Finesse's classes and modules for a while."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, NamedTuple


class Patch(NamedTuple):
    """`make(original)` returns what stands for the attribute `name` of a class or a module."""

    owner: Any
    name: str
    make: Callable[[Any], Any]


def install(patches: Iterable[Patch]) -> ExitStack:
    """Apply the patches in turn. Closing the stack leaves Finesse exactly as it was."""
    with ExitStack() as undo:
        for owner, name, make in patches:
            if name in vars(owner):
                original = vars(owner)[name]
                undo.callback(setattr, owner, name, original)
                setattr(owner, name, make(original))
            else:
                setattr(owner, name, make(getattr(owner, name)))
                undo.callback(delattr, owner, name)
        return undo.pop_all()


def missing(needed: Iterable[tuple[Any, ...]]) -> list[str]:
    """Return the names of those pairs (owner, name) that this Finesse lacks."""
    return [
        f"{getattr(owner, '__name__', type(owner).__name__)}.{name}"
        for owner, name, *_ in needed
        if not hasattr(owner, name)
    ]
