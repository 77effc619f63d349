"""A heated mirror or plate in its model: its pixels, and the elements that its heat distorts."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.finesse.compat.private import Task
from romhom.finesse.heating.distortion import Distorted, Source, find_lens, lens_behind
from romhom.finesse.heating.mirrors import Heated, HeatedMirror
from romhom.finesse.optics.faces import Lighting, coated_port, lighting
from romhom.finesse.relocking.values import references
from romhom.finesse.running import run

# A mirror without a map gets this many pixels to the radius, and at least so many to the spot size.
_PER_RADIUS, _PER_SPOT = 100, 10
_WIDEST = 200
# The spot on a lens may differ by this share from that on its mirror, and the dioptres by twice it.
_SAME_SPOT = 0.02


class Mass:
    """Joins `mirror` to the model of a `simulation` whose carrier is solved.

    `others` are those that have been joined, and with which a plate may share its lens.
    """

    def __init__(self, mirror: Heated, simulation: Any, others: Sequence["Mass"]) -> None:
        self.mirror = mirror
        self.parts: dict[str, Distorted] = {}
        """What each map of a `ThermalState` distorts."""
        if isinstance(mirror, HeatedMirror):
            self._join_mirror(mirror, simulation)
        else:
            self._element = find_lens(simulation.model, mirror.lens)
            host = next((each for each in others if each.mirror.lens == mirror.lens), None)
            lens = host.parts["lens"] if host else Distorted(self._element, mirrored=False)
            self.parts["lens"], self.coating = lens, "p2" if lens.mirrored else "p1"
        first = next(iter(self.parts.values()))
        pixels = first.pixels(mirror.beam_at)
        self.pixels = pixels or self._pixels(self.lighting(simulation).front_in.spot_size)

    def lighting(self, simulation: Any) -> Lighting:
        """Return the light of the simulation's last carrier."""
        return lighting(simulation, self._element, self.coating)

    def _join_mirror(self, mirror: HeatedMirror, simulation: Any) -> None:
        self._element = simulation.model.elements[mirror.name]
        self.coating = mirror.coating or coated_port(simulation, self._element)
        self.parts["surface"] = Distorted(self._element, self.coating == "p2")
        if mirror.lens is not None:
            lens, mirrored = lens_behind(simulation.model, self._element, self.coating, mirror.lens)
            self.parts["lens"] = Distorted(lens, mirrored)
            spot_size = self.lighting(simulation).front_in.spot_size
            there = sum(beam.w for beam in simulation.get_q(lens.p1.i)) / 2
            if abs(there / spot_size - 1) > _SAME_SPOT:
                warn(
                    f"The spot size is {there:.3g} m on {lens.name} and {spot_size:.3g} m on "
                    f"{mirror.name}, so the thermal lens will meet the wrong beam. Name a lens "
                    "right behind the mirror, and match the beam to it."
                )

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


def join(
    model: Any, mirrors: Sequence[Heated], locked: Collection[Any]
) -> tuple[list[Mass], list[Distorted]]:
    """Return the `mirrors` within `model`, and what they distort. A lock sets those `locked`."""

    def read(simulation: Any) -> list[Mass]:
        simulation.run_carrier()
        joined: list[Mass] = []
        for mirror in sorted(mirrors, key=lambda each: not isinstance(each, HeatedMirror)):
            joined.append(Mass(mirror, simulation, joined))
        return joined

    run(model, task := Task(read, name="heated mirrors"))
    masses: list[Mass] = task.result
    for index, mass in enumerate(masses):
        for kind, part in mass.parts.items():
            part.sources.append(Source(index, kind, mass.mirror.beam_at))
    parts = list(dict.fromkeys(part for mass in masses for part in mass.parts.values()))
    for parameter in (parameter for part in parts for parameter in part.parameters):
        if any(parameter is each for each in locked):
            raise RomhomError(
                f"{parameter.full_name} takes the heat, so a lock cannot set it. Let the lock "
                "drive a dof or a variable, of which the cold value is an expression."
            )
    _check_links(model, parts)
    return masses, parts


def _check_links(model: Any, parts: list[Distorted]) -> None:
    """Keep the heat of one element from reaching another through a symbolic link, or warn."""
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
