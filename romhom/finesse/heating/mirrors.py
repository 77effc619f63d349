"""What a mirror or a plate absorbs, and the heat that a given light makes of it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, finite_array, positive
from romhom.errors import RomhomError
from romhom.finesse.optics.faces import Lighting, check_coating
from romhom.substrate import Heat, PointAbsorber, Substrate


@dataclass(frozen=True)
class Speck:
    """A point absorber whose power follows the light on it.

    It absorbs the share `absorption`·exp(−2d²/`radius`²) at the distance d from (x, y).
    Under the intensity I that is I·`absorption`·π·`radius`²/2 watts.

    Parameters
    ----------
    x, y
        Its place, in metres from the substrate's axis.
    radius
        In metres, above 0.
    absorption
        The share of the light that its centre absorbs, from 0 to 1.

    Raises
    ------
    RomhomError
        For a number that is not finite, or outside its range.
    """

    x: float
    y: float
    radius: float
    absorption: float = 1.0

    def __post_init__(self) -> None:
        checks = {"x": finite, "y": finite, "radius": positive, "absorption": _share}
        for name, check in checks.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def under(self, intensity: float) -> PointAbsorber:
        """Return the load that it is under so many W/m²."""
        area = self.absorption * math.pi * self.radius**2 / 2
        return PointAbsorber(max(intensity, 0.0) * area, self.x, self.y, self.radius)


@dataclass(frozen=True)
class HeatedMirror:
    """The mirror `name` of a model, as the coated face of a `substrate`.

    Positions are in metres from the substrate's axis, with the x and y of the beam that arrives
    on the coating.

    Parameters
    ----------
    name
        The name of a mirror of the model.
    substrate
        Its cylinder.
    absorption
        The share of the arriving light that the coating absorbs, such as 0.5e-6.
    lens
        The lens behind the coating that takes the thermal lens. Without one, that is left out.
    bulk_absorption
        The share that each metre of the substrate absorbs: 1 ppm/cm is 1e-4.
    specks
        The point absorbers on the coating, each a `Speck`.
    beam_at
        Where the model's optical axis meets the face, as (x, y).
    coating
        The port that the coating faces, "p1" or "p2". By default the model tells.

    Raises
    ------
    RomhomError
        For a share outside 0 to 1, or a beam or speck that is off the face.
    """

    name: str
    substrate: Substrate
    absorption: float = 0.0
    lens: str | None = None
    _: KW_ONLY
    bulk_absorption: float = 0.0
    specks: Sequence[Speck] = ()
    beam_at: tuple[float, float] = (0.0, 0.0)
    coating: str | None = None

    def __post_init__(self) -> None:
        _check_body(self)
        check_coating(self.coating)
        store = partial(object.__setattr__, self)
        store("absorption", _share("absorption", self.absorption))
        store("specks", tuple(self.specks) if isinstance(self.specks, Iterable) else (self.specks,))
        for speck in self.specks:
            if not isinstance(speck, Speck):
                raise RomhomError(
                    f"specks holds {speck!r:.60}; give a Speck. A PointAbsorber has a fixed power, "
                    "and goes into the actuators."
                )
            _check_on_face(self, "A speck", speck.x, speck.y)


@dataclass(frozen=True)
class HeatedPlate:
    """A compensation plate, whose thermal lens goes into a lens of the model.

    A CO₂ laser's pattern is its actuator, as `Heat(face=…)`. If a heated mirror has the same lens,
    the two add, and the plate has that mirror's x and y. Otherwise it has those of the beam that
    arrives at the lens's `p1`.

    Parameters
    ----------
    lens
        The name of a lens of the model.
    substrate
        The plate's cylinder.
    name
        Its name in `actuators` and `states`. By default it is that of the lens.
    bulk_absorption
        The share of the passing light that each metre absorbs: 1 ppm/cm is 1e-4.
    beam_at
        Where the model's optical axis meets the plate, as (x, y) in metres from its axis.
    """

    lens: str
    substrate: Substrate
    name: str = ""
    _: KW_ONLY
    bulk_absorption: float = 0.0
    beam_at: tuple[float, float] = (0.0, 0.0)
    absorption: ClassVar[float] = 0.0
    specks: ClassVar[Sequence[Speck]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name or self.lens)
        if not (isinstance(self.lens, str) and isinstance(self.name, str)):
            raise RomhomError(
                f"A plate's lens is {self.lens!r:.60} and its name {self.name!r:.60}; give names."
            )
        _check_body(self)


Heated = HeatedMirror | HeatedPlate


def heat_of(mirror: Heated, light: Lighting, x: Reals, y: Reals) -> Heat:
    """Return the load of `light`, on the substrate's pixels `x` and `y`."""
    x0, y0 = mirror.beam_at

    def arriving(x: Reals, y: Reals) -> Reals:
        return light.front_in.intensity(x - x0, y - y0) + light.back_in.intensity(x - x0, y - y0)

    face = bulk = None
    if mirror.absorption:
        face = mirror.absorption * arriving(x, y)
    if mirror.bulk_absorption:
        inside = light.back_in.intensity(x - x0, y - y0) + light.back_out.intensity(x - x0, y - y0)
        bulk = mirror.bulk_absorption * inside
    points = [
        speck.under(arriving(np.array([speck.x]), np.array([speck.y])).item())
        for speck in mirror.specks
    ]
    return Heat(face, bulk, points=points)


def check_loads(keyword: str, loads: Any, names: list[str]) -> None:
    """Refuse anything but a `Heat` or None for each of some of the `names`."""
    if not isinstance(loads, Mapping):
        raise RomhomError(
            f"{keyword} is {loads!r:.60}; give loads by name, as in {{{names[0]!r}: Heat(…)}}."
        )
    for name, load in loads.items():
        if name not in names:
            raise RomhomError(
                f"{keyword} names {name!r:.60}, which is no heated mirror or plate. Name one of: "
                f"{', '.join(names)}."
            )
        if not isinstance(load, Heat | None):
            raise RomhomError(f"{keyword}[{name!r}] is a {type(load).__name__}. Give a Heat.")


def _check_body(body: Heated) -> None:
    if not isinstance(body.substrate, Substrate):
        raise RomhomError(f"substrate is {body.substrate!r:.60}; give a Substrate.")
    store = partial(object.__setattr__, body)
    store("bulk_absorption", finite("bulk_absorption", body.bulk_absorption, "1/m"))
    if not 0 <= body.bulk_absorption * body.substrate.thickness <= 1:
        raise RomhomError(
            f"bulk_absorption is {body.bulk_absorption:g}; give the share absorbed in a metre, "
            f"from 0 to {1 / body.substrate.thickness:g}. 1 ppm/cm is 1e-4."
        )
    place = finite_array("beam_at", body.beam_at)
    if place.shape != (2,):
        raise RomhomError(f"beam_at is {body.beam_at!r:.60}; give (x, y) in metres.")
    store("beam_at", tuple(place.tolist()))
    _check_on_face(body, "The beam", *body.beam_at)


def _check_on_face(body: Heated, what: str, x: float, y: float) -> None:
    if math.hypot(x, y) >= body.substrate.radius:
        raise RomhomError(
            f"{what} at ({x:g}, {y:g}) is off the face of {body.name}, whose radius is "
            f"{body.substrate.radius:g} m. Give the position in metres."
        )


def _share(name: str, value: float) -> float:
    share = finite(name, value, "")
    if not 0 <= share <= 1:
        raise RomhomError(f"{name} is {share:g}; give a share from 0 to 1. One ppm is 1e-6.")
    return share
