"""The private parts of Finesse's detectors, under plain names."""

from collections.abc import Callable
from typing import Any

from finesse.detectors import BeamPropertyDetector

WORKSPACE = "_get_workspace"
"""The method `(detector, simulation)` returns the object whose `get_output()` is the reading."""


def q_reader(simulation: Any, node: Any, direction: str) -> Callable[[], complex]:
    """Return a function that gives the present q at a node, along "x" or "y".

    `simulation.get_q` lists all the model's nodes at each call.
    """
    probe = BeamPropertyDetector("probe", node, "q", direction)
    probe._on_remove()  # It is no part of the model.
    probe._setup_changing_params()
    read: Callable[[], complex] = probe._get_workspace(simulation).get_output
    return read


def last_image(camera: Any) -> Any:
    """Return the array in which a camera with more than one pixel keeps its last reading."""
    return camera._out
