"""From the names that a user gives to the model's detectors."""

from collections.abc import Iterable
from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.gradients import detectors
from romhom.finesse.relocking.names import look_up, unknown


def listed(keyword: str, given: Any) -> tuple[str, ...]:
    """Return the names in `given`, which may hold the elements or parameters themselves."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    names = [getattr(item, "full_name", None) or getattr(item, "name", item) for item in items]
    if not names or not all(isinstance(name, str) for name in names):
        raise RomhomError(f"{keyword} is {given!r:.80}; give a list of one or more names.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise RomhomError(f"{keyword} holds {twice[0]!r:.80} twice; give each name once.")
    return tuple(names)


def detector(model: Any, name: str) -> Any:
    """Return the detector of that name, if it is of a kind that can be differentiated."""
    found = look_up(model, name)
    if not detectors.is_detector(found):
        known = [each.name for each in model.elements.values() if detectors.is_detector(each)]
        raise unknown("of", name, "detector", known)
    detectors.sources(found)
    return found
