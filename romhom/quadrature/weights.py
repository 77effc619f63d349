"""The weights of a reduced quadrature, and the file that keeps them without their map."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from romhom._support.arrays import LANES, Complexes, Reals, padded, span
from romhom._support.checks import finite, finite_array, positive
from romhom._support.files import PathLike
from romhom._support.hdf5 import reading_hdf5, writing_hdf5
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.quadrature.slopes import HARMLESS, Slopes, cell_count
from romhom.quadrature.surface import Axis, Surface
from romhom.quadrature.sweep import sum_within, weighted

# Version 2 differs only in holding an interpolant of version 2.
FORMAT_VERSION = 2


def reduced_weights(surface: Surface, interpolant: Interpolant, wavelength: float) -> Complexes:
    """Return W[p, r, k, l] = Σ_pixels B_k^p(x)·A(x, y)·B_l^r(y)·dx·dy for parities p and r."""
    columns, basis_x = _basis_on(surface.x, interpolant)
    rows, basis_y = _basis_on(surface.y, interpolant)
    weights = sum_within(surface, rows, columns, basis_x, basis_y, wavelength)
    return weights.reshape(2, interpolant.size, 2, interpolant.size).transpose(0, 2, 1, 3)


@lru_cache(maxsize=8)
def _basis_on(axis: Axis, interpolant: Interpolant) -> tuple[slice, Reals]:
    """Return the pixels that the interpolant covers, and its weighted basis there.

    The maps of a study share their axes, and this costs more than a small map's sweep.
    """
    covered = span(interpolant.covers(axis.positions))
    basis = interpolant.basis_at(axis.positions[covered])
    return covered, weighted(basis.reshape(2 * interpolant.size, -1), axis.weights[covered])


def pack(weights: Complexes) -> Complexes:
    """Return weights [x parity, y parity, x node, y node] as the kernels take them.

    That is [x parity, x node, (y parity, y node)], with the last axis padded.
    """
    size = weights.shape[2]
    count = 2 * size * padded(2 * size)
    # Loads that straddle cache lines would cost a fifth of the speed.
    room = np.zeros(count + LANES, dtype=np.complex128)
    packed = room[-room.ctypes.data // 16 % LANES :][:count].reshape(2, size, -1)
    packed[:, :, : 2 * size] = weights.transpose(0, 2, 1, 3).reshape(2, size, -1)
    return packed


def unpack(packed: Complexes) -> Complexes:
    """Undo `pack`."""
    size = packed.shape[1]
    return packed[:, :, : 2 * size].reshape(2, size, 2, size).transpose(0, 2, 1, 3).copy()


@dataclass(frozen=True, eq=False)
class Weights:
    """All that a reduced quadrature keeps of its map."""

    interpolant: Interpolant
    axes: tuple[Axis, Axis]
    slopes: Slopes
    peak_amplitude: float
    wavelength: float
    """That of a bare complex q."""
    packed: dict[float, Complexes]
    """The weights for each wavelength that has been met."""
    description: str
    """The path, and after a comma the refractive indices and the rule, for people to read."""

    def save(self, path: PathLike) -> None:
        """Write the HDF5 file of docs/formats.md."""
        arrays = {
            "wavelengths": np.array(list(self.packed)),
            "weights": np.array([unpack(packed) for packed in self.packed.values()]),
        }
        if self.slopes.turns(min(self.packed)) > HARMLESS:
            arrays["steps"] = self.slopes.steps
        with writing_hdf5(path, "weights", self.interpolant.format_version) as file:
            for name in ("peak_amplitude", "wavelength", "description"):
                file.attrs[name] = getattr(self, name)
            for name, axis in zip("xy", self.axes, strict=True):
                file.attrs[f"{name}_pitch"] = axis.pitch
                arrays |= {name: axis.positions, f"d{name}": axis.weights}
            for name, array in arrays.items():
                file.create_dataset(name, data=array, fletcher32=array.size > 0)
            self.interpolant.to_group(file.create_group("interpolant"))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote."""
        with reading_hdf5(path, "weights", FORMAT_VERSION) as file:
            interpolant = Interpolant.from_group(file["interpolant"])
            description = str(file.attrs["description"])
            mirrored = description.partition(",")[0].endswith("_back")
            x, y = (
                Axis(
                    finite_array(name, file[name][()]),
                    finite_array(f"d{name}", file[f"d{name}"][()]),
                    positive("the pitch", file.attrs[f"{name}_pitch"]),
                    direction=-1 if mirrored and name == "x" else 1,
                )
                for name in "xy"
            )
            wavelengths, weights = file["wavelengths"][()].tolist(), file["weights"][()]
            if weights.shape != (len(wavelengths), 2, 2, interpolant.size, interpolant.size):
                raise RomhomError("its weights do not fit its interpolant")
            finite_array("weights", np.abs(weights))
            steps = np.zeros(cells := (2, *(cell_count(axis.positions.size) for axis in (y, x))))
            if "steps" in file:
                steps = finite_array("steps", file["steps"][()]).reshape(cells)
            return cls(
                interpolant,
                (x, y),
                Slopes.measured(steps),
                finite("peak_amplitude", file.attrs["peak_amplitude"]),
                positive("wavelength", file.attrs["wavelength"]),
                dict(zip(wavelengths, map(pack, weights), strict=True)),
                description,
            )
