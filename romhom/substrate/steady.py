"""The steady maps as a linear function of a load on pixels, with its transpose.

The load may have either sign, as the change of one does.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from romhom._support.arrays import Reals
from romhom._support.blas import one_blas_thread
from romhom.substrate.conduction import Section, section_of
from romhom.substrate.pixels import pixels_on
from romhom.substrate.resolution import MESHES, Patch, rings_of
from romhom.substrate.state import ThermalState


class SteadyMap:
    """The map `kind`, "surface" or "lens", on the axes `x` and `y`, on the mesh of `state`.

    A `load` is "face" or "bulk", and is in watts into each pixel of that state. It keeps as many
    harmonics as the state has, or `harmonics` if those are more.
    """

    def __init__(self, state: ThermalState, kind: str, x: Reals, y: Reals, harmonics: int) -> None:
        substrate, self._kind = state.substrate, kind
        mesh = next((each for each in MESHES[::-1] if Patch(each) in state.patches), MESHES[0])
        self._section = section_of(substrate, mesh)
        self._count = max(len(state.patches.get(Patch(mesh), ())), harmonics)
        self._pixels = (
            pixels_on(substrate.radius, state.x, state.y),
            pixels_on(substrate.radius, x, y),
        )
        self._rings = [rings_of(self._section, each) for each in self._pixels]

    def forward(self, load: str, watts: Reals) -> Reals:
        """Return the heights [y, x], in metres."""
        return self._through(_kernel(self._section, load, self._kind, self._count), watts, 0, 1)

    def transposed(self, load: str, weights: Reals) -> Reals:
        """Return the derivative of Σ weights·heights by the watts into each pixel."""
        return self._through(
            _kernel(self._section, load, self._kind, self._count).mT, weights, 1, 0
        )

    def _through(self, kernel: Reals, image: Reals, start: int, end: int) -> Reals:
        rings = self._rings[start]
        gathered = (rings.to_pixels.T @ image[self._pixels[start].inside]).reshape(
            rings.places.shape
        )
        spectrum = scipy.fft.rfft(gathered)[:, : len(kernel)].T
        parts = np.stack([spectrum.real, spectrum.imag], axis=1) @ kernel
        values = scipy.fft.irfft((parts[:, 0] + 1j * parts[:, 1]).T, gathered.shape[1])
        return self._pixels[end].spread(self._rings[end].to_pixels @ values.ravel())


@lru_cache(maxsize=16)
@one_blas_thread()
def _kernel(section: Section, load: str, kind: str, count: int) -> Reals:
    """Return the height at one radius for the watts at the points of another, [m, from, to]."""
    cylinder, material = section.cylinder, section.cylinder.material
    depths = section.faces[0] if load == "face" else section.through / cylinder.thickness
    drive = depths * section.mesh.angles / (2 * np.pi * material.density * material.specific_heat)
    kernels = []
    for harmonic in section.harmonics[:count]:
        steady = drive / harmonic.rates
        if kind == "lens":
            heights = material.dn_dt * (steady @ section.through)[:, None] * harmonic.shapes.T
        else:
            rise = harmonic.rise.reshape(*steady.shape, -1)
            heights = np.einsum("jk,jkf->jf", steady, rise) @ section.radial.samples.T
        kernels.append(harmonic.shapes @ heights)
    return np.array(kernels)
