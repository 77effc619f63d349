"""A heated mirror in its model: its pixels, and the elements that its heat distorts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.finesse.compat.private import Task
from romhom.finesse.heating.distortion import Distorted, lens_behind, references
from romhom.finesse.heating.mirrors import HeatedMirror
from romhom.finesse.optics.faces import Lighting, coated_port, lighting
from romhom.finesse.running import run
from romhom.maps import MirrorMap
from romhom.substrate import ThermalState

# A mirror without a map gets this many pixels to the radius, and at least so many to the spot size.
_PER_RADIUS, _PER_SPOT = 100, 10
_WIDEST = 200


class Mass:
    """Joins `mirror` to the model of a `simulation` whose carrier is solved."""

    def __init__(self, mirror: HeatedMirror, simulation: Any) -> None:
        self.mirror, self._element = mirror, simulation.model.elements[mirror.name]
        self.coating = mirror.coating or coated_port(simulation, self._element)
        face = Distorted(self._element, self.coating == "p2", mirror.beam_at)
        self.parts = {"surface": face}
        """What each map of a `ThermalState` distorts."""
        if mirror.lens is not None:
            lens = lens_behind(simulation.model, self._element, self.coating, mirror.lens)
            self.parts["lens"] = Distorted(*lens, mirror.beam_at)
        self.pixels = face.pixels() or self._pixels(self.lighting(simulation).front_in.spot_size)

    def lighting(self, simulation: Any) -> Lighting:
        """Return the light of the simulation's last carrier."""
        return lighting(simulation, self._element, self.coating)

    def maps(self, state: ThermalState) -> list[MirrorMap]:
        """Return the map of `state` for each of the `parts`."""
        return [getattr(state, name) for name in self.parts]

    def _pixels(self, spot_size: float) -> tuple[Reals, Reals]:
        """Return axes that cover the face, or as much of it around a small beam as matters."""
        radius = self.mirror.substrate.radius
        pitch = min(radius / _PER_RADIUS, spot_size / _PER_SPOT)
        x, y = (
            centre + pitch * np.arange(max(low, -_WIDEST), min(high, _WIDEST) + 1)
            for centre in self.mirror.beam_at
            for low, high in [(-_count(radius + centre, pitch), _count(radius - centre, pitch))]
        )
        return x, y


def join(model: Any, mirrors: Sequence[HeatedMirror]) -> list[Mass]:
    """Return each of the `mirrors` as a part of `model`."""

    def read(simulation: Any) -> list[Mass]:
        simulation.run_carrier()
        return [Mass(mirror, simulation) for mirror in mirrors]

    run(model, task := Task(read, name="heated mirrors"))
    masses: list[Mass] = task.result
    _check_links(model, masses)
    return masses


def _check_links(model: Any, masses: list[Mass]) -> None:
    """Keep the heat of one element from reaching another through a symbolic link, or warn."""
    parts = [part for mass in masses for part in mass.parts.values()]
    ours = {parameter.full_name for part in parts for parameter in part.parameters}
    for part in parts:
        part.unlink(ours)
    followers = [
        each.full_name
        for each in model.all_parameters
        if each.full_name not in ours and ours & references(each.value)
    ]
    if followers:
        warn(
            f"{', '.join(sorted(followers))} will follow the curvature of a heated element, by a "
            "symbolic link. Set a number before the block to keep it cold."
        )


def _count(length: float, pitch: float) -> int:
    return math.ceil(round(length / pitch, 6))
