"""A cache of the entries that were used last, which neither threads nor Ctrl-C can damage."""

from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Recent(Generic[Key, Value]):
    """Holds entries up to a total size of `limit`.

    Its whole state is one dictionary, in the order of use, so there is nothing to keep in step.
    An entry that is in use may be missed by another thread, which then computes it again.
    """

    def __init__(self, limit: int, size_of: Callable[[Value], int] = lambda _: 1) -> None:
        self._limit, self._size_of = limit, size_of
        self._entries: dict[Key, tuple[Value, int]] = {}

    def get(self, key: Key) -> Value | None:
        """Return the entry, which now counts as the newest, or None."""
        if (entry := self._entries.pop(key, None)) is None:
            return None
        self._entries[key] = entry
        return entry[0]

    def __setitem__(self, key: Key, value: Value) -> None:
        self._entries.pop(key, None)
        if (size := self._size_of(value)) <= self._limit:
            self._entries[key] = value, size
        entries = self._entries.copy()
        excess = sum([size for _, size in entries.values()]) - self._limit
        for oldest, (_, size) in entries.items():
            if excess <= 0:
                break
            self._entries.pop(oldest, None)
            excess -= size

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries.copy())

    def values(self) -> list[Value]:
        """Return the entries, from the oldest."""
        return [value for value, _ in self._entries.copy().values()]

    def clear(self) -> None:
        """Drop every entry."""
        self._entries.clear()
