"""What the rest of the plug-in must know of `converged`, whose models hold added fields."""

from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from romhom.errors import RomhomError

T = TypeVar("T")

blocks: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
"""By model, the `converged` block that it is in."""


def refusal(what: str) -> RomhomError:
    """Return the error for something that needs every field to be a Hermite-Gauss mode."""
    return RomhomError(
        f"{what} cannot be used inside converged, since it would take the added fields for "
        "Hermite-Gauss modes. Use it outside the block, and check it with order_scan."
    )


def refuse(model: Any, what: str) -> None:
    """Raise that error if `model` is inside a `converged` block."""
    if any(model is each for each in blocks):
        raise refusal(what)


def holding(simulation: Any, work: Callable[[], T]) -> T:
    """Return `work()`, a search that must see the same fields at each of its steps."""
    hold: Callable[[Callable[[], T]], T] | None = getattr(simulation, "holding", None)
    return hold(work) if hold else work()
