"""One action at several mode orders."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from romhom._support.checks import whole
from romhom._support.progress import progress as shown
from romhom.errors import RomhomError, TruncationWarning
from romhom.finesse.running import check_model, run


@dataclass(frozen=True)
class OrderScan:
    """What `order_scan` gives. `scan["name"]` is a detector's output, indexed [order, …]."""

    orders: tuple[int, ...]
    solutions: tuple[Any, ...]
    """What Finesse returned at each order."""

    def __getitem__(self, detector: str) -> np.typing.NDArray[Any]:
        found = [_last_output(solution, detector) for solution in self.solutions]
        if any(each is None for each in found):
            raise RomhomError(
                f"The action gave no output {detector!r:.60}. Name a detector, and end the action "
                "with noxaxis() or a sweep."
            )
        if len({np.shape(each) for each in found}) > 1:
            raise RomhomError(f"The shape of {detector} follows the order. Read it from solutions.")
        return np.array([np.asarray(each).tolist() for each in found])


def order_scan(
    model: Any,
    action: Any = None,
    orders: Iterable[int] = range(4, 15, 2),
    *,
    progress: bool = True,
) -> OrderScan:
    """Run `action` on a copy of `model` at each of the `orders`.

    Parameters
    ----------
    model : finesse.Model
        It is not changed. If it selects "even", "odd", "x" or "y" modes, so does each order.
    action : Action, str or None
        As for `Model.run`. Each order starts from the parameters that the last one's locks left.
    orders : iterable of int
        The values of `maxtem`, in the order in which they are run.
    progress : bool
        Whether long work shows a bar.

    Raises
    ------
    RomhomError
        If the model has plane waves, or `orders` is not a list of whole numbers.
    """
    check_modal(model)
    chosen = tuple(whole("order", each) for each in orders) if isinstance(orders, Iterable) else ()
    if not chosen:
        raise RomhomError(f"orders is {orders!r:.60}; give one or more, as in range(4, 15, 2).")
    copy, setting, solutions = model.deepcopy(), dict(model.modes_setting), []
    family = setting["modes"] if isinstance(setting.get("modes"), str) else None
    with shown("orders", len(chosen), progress) as advance:
        for order in chosen:
            copy.modes(family, order, setting.get("include"), setting.get("remove"))
            with warnings.catch_warnings():  # The scan itself shows what the cut costs.
                warnings.simplefilter("ignore", TruncationWarning)
                solutions.append(run(copy, action))
            advance()
    return OrderScan(chosen, tuple(solutions))


def check_modal(model: Any) -> None:
    """Refuse anything but a model with higher-order modes."""
    check_model(model)
    if not model.is_modal:
        raise RomhomError(
            "The model has plane waves, so there is no order to converge in. Give it modes, as "
            "with model.modes(maxtem=2)."
        )


def _last_output(solution: Any, detector: str) -> Any:
    for child in reversed(solution.children):
        if (found := _last_output(child, detector)) is not None:
            return found
    return solution[detector] if detector in getattr(solution, "outputs", ()) else None
