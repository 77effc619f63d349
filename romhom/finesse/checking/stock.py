"""Finesse without any of our patches, for one thread, while the others go on using them."""

from collections.abc import Callable
from contextvars import Context, ContextVar
from typing import Any, TypeVar

from romhom.finesse.compat import patches

Result = TypeVar("Result")

_is_stock = ContextVar("stock", default=False)


def as_stock(work: Callable[[], Result]) -> Result:
    """Return `work()`, for which each patched attribute of Finesse is the original."""
    patches.wrap_applied(_either)
    context = Context()  # A new one holds nothing of the run that is under way.
    context.run(_is_stock.set, True)
    return context.run(work)


def _either(ours: Any, original: Any) -> Any:
    if isinstance(ours, _Either):
        return ours
    return (_EitherProperty if hasattr(original, "__set__") else _Either)(ours, original)


class _Either:
    """Stands for a method, a function or a module, until its patch is undone."""

    def __init__(self, ours: Any, original: Any) -> None:
        self._both = ours, original

    def __get__(self, instance: Any, kind: type | None = None) -> Any:
        chosen = self._both[_is_stock.get()]
        return chosen.__get__(instance, kind) if hasattr(type(chosen), "__get__") else chosen

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._both[_is_stock.get()](*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._both[_is_stock.get()], name)


class _EitherProperty(_Either):
    def __set__(self, instance: Any, value: Any) -> None:
        self._both[_is_stock.get()].__set__(instance, value)
