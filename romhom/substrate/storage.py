"""Thermal states and loads, in the groups of an HDF5 file."""

from dataclasses import asdict, astuple, fields
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, finite_array
from romhom.errors import RomhomError
from romhom.substrate.conduction import Amplitudes, section_of
from romhom.substrate.loads import Heat, PointAbsorber, RingHeater
from romhom.substrate.material import Material
from romhom.substrate.pixels import pixels_on
from romhom.substrate.resolution import CLOSE_UP, MESHES, Patch
from romhom.substrate.state import ThermalState
from romhom.substrate.substrate import Substrate

_SHAPE = "radius", "thickness", "surroundings"


def write_state(group: Any, state: ThermalState) -> None:
    """Put the substrate, the pixels and the temperature into an empty group."""
    substrate = state.substrate
    group.attrs.update({name: getattr(substrate, name) for name in _SHAPE})
    group.attrs.update(asdict(substrate.material), time=state.time)
    _write(group, "x", state.x)
    _write(group, "y", state.y)
    patches = group.create_group("patches", track_order=True)
    for index, (patch, amplitudes) in enumerate(state.patches.items()):
        # Harmonic 0 has one radial mode more than the others.
        _write(patches, str(index), np.concatenate(amplitudes, axis=1)).attrs.update(
            mesh=astuple(patch.mesh), centre=(patch.centre.real, patch.centre.imag)
        )


def read_state(group: Any) -> ThermalState:
    """Return what `write_state` stored."""
    material = Material(**{each.name: group.attrs[each.name] for each in fields(Material)})
    substrate = Substrate(material=material, **{name: group.attrs[name] for name in _SHAPE})
    meshes, patches = {astuple(mesh): mesh for mesh in (*MESHES, CLOSE_UP)}, {}
    for data in group["patches"].values():
        centre = complex(*finite_array("centre", data.attrs["centre"]))
        patch = Patch(meshes[tuple(data.attrs["mesh"])], centre)
        patches[patch] = _harmonics(finite_array("a temperature", data[()]), substrate, patch)
    time = float(group.attrs["time"])
    pixels = pixels_on(substrate.radius, group["x"][()], group["y"][()])
    return ThermalState(substrate, time if time > 0 else finite("time", time, "s"), pixels, patches)


def write_heat(group: Any, load: Heat) -> None:
    """Put a load into an empty group."""
    for name, pattern in (("face", load.face), ("bulk", load.bulk)):
        if pattern is not None:
            _write(group, name, pattern, compression="gzip")
    _write(group, "ring", np.reshape([(e.power, *e.from_back) for e in load.ring], (-1, 3)))
    _write(group, "points", np.reshape([astuple(each) for each in load.points], (-1, 4)))


def read_heat(group: Any) -> Heat:
    """Return what `write_heat` stored."""
    face, bulk = (group[name][()] if name in group else None for name in ("face", "bulk"))
    rings = [RingHeater(power, (near, far)) for power, near, far in group["ring"][()]]
    return Heat(face, bulk, rings, [PointAbsorber(*each) for each in group["points"][()]])


def _write(group: Any, name: str, data: Reals, **options: Any) -> Any:
    return group.create_dataset(name, data=data, fletcher32=bool(data.size), **options)


def _harmonics(joined: Reals, substrate: Substrate, patch: Patch) -> Amplitudes:
    section = section_of(substrate, patch.mesh)
    first, depths = section.radial.size, section.axial.size
    count, extra = divmod(joined.shape[1] - 1, first - 1)
    if joined.shape[::2] != (2, depths) or extra or not 0 < count <= patch.mesh.harmonics:
        raise RomhomError(f"a temperature of shape {joined.shape} does not fit its mesh")
    return tuple(np.split(joined, range(first, joined.shape[1], first - 1), axis=1))
