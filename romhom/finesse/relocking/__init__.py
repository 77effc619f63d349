"""Taking a model to new values while its locks hold."""

from collections.abc import Mapping
from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.running import check_for_study

__all__ = ["relock"]


def relock(model: Any, changes: Mapping[str, Any], lock: Any = "run_locks()") -> Any:
    """Move `model` to new values without losing lock, and return what `model.run()` then gives.

    It locks, and tries the whole way in one step. A step that loses lock with both of Finesse's
    methods is taken in halves, up to ten times over.

    Parameters
    ----------
    model
        A `finesse.Model` at or near its operating point. It keeps the new values and feedbacks.
    changes
        The new values by name: a number for a parameter or variable such as "ITMXlens.f" or
        "ETMX.Rc", and a Finesse `Map`, a `MirrorMap` or None for a map such as "ETMX.surface_map".
        On the way, radii and focal lengths move evenly in their inverses.
    lock
        The action, or its KatScript, that holds the operating point.

    Raises
    ------
    RomhomError
        If the lock is lost. It names the locks and their residuals, and the model stays as it
        last was in lock, part of the way.
    """
    check_for_study(model)
    if not isinstance(changes, Mapping):
        raise RomhomError(
            f"changes is {changes!r:.80}; give new values by name, as in {{'ETM.Rc': 2240}}."
        )
    if model.is_built:
        raise RomhomError("The model is in the middle of a run. Call relock between runs.")
    from romhom.finesse.relocking.moves import move_in_lock

    return move_in_lock(model, changes, lock)
