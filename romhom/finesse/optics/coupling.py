"""The matrix of one path through one element, as a new build of Finesse's would compute it."""

import cmath
from typing import Any

import numpy as np
from finesse.components import DirectionalBeamsplitter

from romhom._support.arrays import Complexes
from romhom.beams import BeamParameter
from romhom.errors import RomhomWarning
from romhom.finesse.optics import recent
from romhom.finesse.optics.basis import Basis
from romhom.finesse.optics.mismatch import Mismatch, Q, transformed
from romhom.finesse.optics.paths import Path
from romhom.finesse.optics.scattering import Axes, Request, Scatterer


class Coupling:
    """Keeps one of a workspace's matrices and its losses up to date.

    That is K = R·Z(B·M), or R·Z(M·B) if the element applies Bayer-Helms first. M is the map's
    matrix, B that of mismatch and tilt, Z takes the phase off the first entry (`zero_k00`), and
    R negates the rows of odd n on reflection.
    """

    beams: Axes
    beams_out: Axes
    """The bases in which the map was integrated."""

    def __init__(self, basis: Basis, workspace: Any, path: Path) -> None:
        self.path, self.workspace, self.basis = path, workspace, basis
        self.matrix: Complexes = np.zeros(0, dtype=np.complex128)
        """K, or its diagonal if that is all. It is another array whenever it has changed."""
        self.closed_form: Complexes | None = None
        """B, unless that is the identity."""
        self.of_map: Complexes | None = None
        """M, if there is a map."""
        self.scatterer: Scatterer | None = None
        self.focusing = False
        """Whether the map, and not B, carries the beam into the next basis."""
        self.concern: RomhomWarning | None = None
        self._element = workspace.owner
        self._finesses = getattr(workspace, path.matrix_name).data
        self._losses = np.asarray(getattr(workspace, f"{path.matrix_name}_loss"))
        self._abcds = [
            np.eye(2)
            if isinstance(self._element, DirectionalBeamsplitter)
            else self._element.ABCD(path.source, path.target, axis, copy=False)
            for axis in "xy"
        ]
        self._mismatch: Mismatch | None = None
        self._map_state: object = None

    def update(self) -> bool:
        """Bring K up to date with the beams, the element and the map. Tell whether it changed."""
        beam, beyond = self.basis.beams[self.path.source], self.basis.beams[self.path.target]
        new_mismatch = self._update_mismatch(beam, beyond)
        new_map = self._update_map(beam, beyond if self.focusing else beam)
        if new_mismatch or new_map:
            self._write()
        return new_mismatch or new_map

    @property
    def spot_size(self) -> float:
        """The mean spot size of the beam that arrives on this path."""
        beams = self._axes(self.basis.beams[self.path.source], self.path.indices[0])
        return sum(beam.spot_size for beam in beams) / 2

    @property
    def first_loss(self) -> float:
        """The share of the first mode's power that K does not pass on."""
        return float(self._losses[0])

    def _axes(self, beam: Q, index: float) -> Axes:
        x, y = (BeamParameter.from_q(q, self.basis.wavelength, index) for q in beam)
        return x, y

    def _update_mismatch(self, beam: Q, beyond: Q) -> bool:
        path, (x, y) = self.path, self.path.leverage
        if x or y:
            x, y = x * self.workspace.values.xbeta, y * self.workspace.values.ybeta
        if self.focusing:
            beam = beyond
        else:
            along_x, along_y = self._abcds
            beam = (
                transformed(beam[0], along_x, *path.indices),
                transformed(beam[1], along_y, *path.indices),
            )
        mismatch = Mismatch(beam, beyond, (x, y), path.indices[1])
        if mismatch == self._mismatch:
            return False
        was_nil = self._mismatch is not None and self.closed_form is None
        self._mismatch = mismatch
        if mismatch.is_nil:
            self.closed_form = None
            return not was_nil
        self.closed_form = mismatch.matrix(self.basis.indices, self.basis.wavelength)
        return True

    def _update_map(self, beam: Q, beam_out: Q) -> bool:
        state = self.scatterer and (self.scatterer, beam, beam_out)
        if state == self._map_state:
            return False
        self.of_map = self.concern = None
        if self.scatterer:
            before, after = self.path.indices
            self.beams = self._axes(beam, before)
            self.beams_out = self._axes(beam_out, after if self.focusing else before)
            factor, basis = self.path.phase_factor, self.basis
            request = Request(factor, self.beams, self.beams_out, basis.modes, basis.interpolants)
            matrix, self.concern = self.scatterer.scatter(request)
            recent.keep(self.scatterer)
            self.of_map = matrix * basis.mirroring if self.path.from_back else matrix
        self._map_state = state
        return True

    def _write(self) -> None:
        factors = [each for each in (self.closed_form, self.of_map) if each is not None]
        rows = self.basis.parity if self.path.reflects else self.basis.ones
        if not factors:
            if self.matrix.ndim == 2:
                self._finesses[:] = self._losses[:] = 0
            np.fill_diagonal(self._finesses, rows)
            self.matrix = rows
            return
        if len(factors) == 2 and self._element.knm_apply_bayer_helms_first:
            factors.reverse()
        matrix = factors[0] @ factors[1] if len(factors) == 2 else factors[0]
        if self.basis.zero_k00:
            rows = rows * cmath.exp(-1j * cmath.phase(matrix[0, 0]))
        self._finesses[:] = self.matrix = np.multiply(matrix, rows[:, None], order="C")
        parts = self.matrix.view(np.float64)
        self._losses[:] = 1 - np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
