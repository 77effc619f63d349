"""What a map keeps of its file: above all its place on the camera, by which two frames meet."""

from typing import NamedTuple


class Frame(NamedTuple):
    """Where the camera's pixel (0, 0) lies on a map's axes, in metres."""

    x: float
    y: float
    pixel: tuple[float, float]
    shape: tuple[int, ...] | None
    """The array's own, if its file does not say which part of the camera it shows."""


class Provenance(NamedTuple):
    """Each step hands on as much of this as still holds."""

    frame: Frame | None = None
    """Set if the file has no centre, so that the axes come from its gaps."""
    padded: bool = False
    """The zeros around a Finesse map still count as mirror."""
