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
        self._areas = np.outer(np.gradient(state.y), np.gradient(state.x))

    def forward(self, load: str, watts: Reals) -> Reals:
        """Return the heights [y, x], in metres, for a smooth load, sampled as a state's is."""
        rings = self._rings[0]
        on_rings = (rings.from_pixels @ (watts / self._areas).ravel()).reshape(rings.places.shape)
        heights = _through(self._kernel(load), rings.areas * on_rings)
        return self._pixels[1].spread(self._rings[1].to_pixels @ heights.ravel())

    def transposed(self, load: str, weights: Reals) -> Reals:
        """Return the transpose of `forward`, which is to be summed against a smooth load."""
        rings = self._rings[0]
        image = rings.from_pixels.T @ (rings.areas * self._of_rings(load, weights)).ravel()
        return np.asarray(image.reshape(self._areas.shape) / self._areas)

    def of_pixels(self, load: str, weights: Reals) -> Reals:
        """Return the derivative of Σ weights·heights by the watts into each pixel alone."""
        of_rings = self._of_rings(load, weights)
        return self._pixels[0].spread(self._rings[0].to_pixels @ of_rings.ravel())

    def _of_rings(self, load: str, weights: Reals) -> Reals:
        rings = self._rings[1]
        gathered = rings.to_pixels.T @ weights[self._pixels[1].inside]
        return _through(self._kernel(load).mT, gathered.reshape(rings.places.shape))

    def _kernel(self, load: str) -> Reals:
        return _kernel(self._section, load, self._kind, self._count)


def _through(kernel: Reals, on_rings: Reals) -> Reals:
    spectrum = scipy.fft.rfft(on_rings)[:, : len(kernel)].T
    parts = np.stack([spectrum.real, spectrum.imag], axis=1) @ kernel
    return np.asarray(scipy.fft.irfft((parts[:, 0] + 1j * parts[:, 1]).T, on_rings.shape[1]))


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
