"""What we need to know of a Finesse map."""

from typing import Any

import numpy as np
from finesse.knm import Map

from romhom.finesse.compat.private import map_argument
from romhom.finesse.optics.paths import is_known, map_of


def obstacle(element: Any) -> str | None:
    """Return why the element's map must be left to Finesse; None if it need not, or has none."""
    if (data := map_of(element)) is None:
        return None
    if not is_known(element):
        return "it is simulated in its own way"
    if not isinstance(data, Map) or any(
        getattr(type(data), name) is not getattr(Map, name) for name in ("get_z", "update")
    ):
        return "its map's class computes its own field"
    if not (_is_even(data.x) and _is_even(data.y)):
        return "the axes of its map do not ascend in equal steps"
    if np.iscomplexobj(data.opd) or np.iscomplexobj(data.amplitude):
        return "its map holds complex numbers"
    return None


def is_function(data: Any) -> bool:
    """Tell whether the map's data come from a function."""
    return data.OPD_function is not None or data.amplitude_function is not None


def is_focusing(data: Any) -> bool:
    """Tell whether the map, and not the closed form, carries the beam from q to q′."""
    return bool(map_argument(data, "is_focusing_element"))


def follows_beam(data: Any) -> bool:
    """Tell whether the map's data depend on the spot size, which weights what is removed."""
    removed = "tilts", "curvatures", "astigmatism"
    return any(map_argument(data, f"auto_remove_{each}") for each in removed)


def sets_a_lens(data: Any) -> bool:
    """Tell whether evaluating the map writes the curvature that it removes into a lens."""
    return is_function(data) and lens_of(data) is not None


def lens_of(data: Any) -> Any:
    """Return the lens, or its name, that is to take the curvature which the map loses."""
    return map_argument(data, "put_focal_length")


def _is_even(axis: Any) -> bool:
    """Tell whether the first step, which Finesse takes for every pixel's, is that of all."""
    steps = np.diff(axis)
    return bool(steps.size and steps[0] > 0 and np.abs(steps / steps[0] - 1).max() < 1e-10)
