"""The matrix of one path through one element, as Finesse would compute it."""

import cmath
from collections.abc import Callable
from typing import Any

import numpy as np
from finesse.components import DirectionalBeamsplitter

from romhom.beams import BeamParameter
from romhom.finesse.blocks import Block
from romhom.finesse.optics import recent
from romhom.finesse.optics.mismatch import Mismatch, Q, transformed
from romhom.finesse.optics.paths import Path
from romhom.finesse.optics.scattering import Request, Scatterer

# Entries of a matrix that differ by less than this are the same.
_ROUNDING = 1e-10


class Coupling:
    """Keeps one of a workspace's matrices and its losses up to date.

    That is K = R·Z(B·M), or R·Z(M·B) if the element applies Bayer-Helms first. M is the map's
    matrix, B that of mismatch and tilt, Z takes the phase off the first entry (`zero_k00`), and
    R negates the rows of odd n on reflection.
    """

    def __init__(self, simulation: Any, workspace: Any, path: Path) -> None:
        self.path, self.workspace = path, workspace
        self.block = Block(1.0)
        """K. It is another object whenever it has changed."""
        self._element, self._settings = workspace.owner, simulation.settings
        self._config, self._modes = simulation.model_settings, simulation.modes
        self.parity = simulation.parity
        self._matrix = getattr(workspace, path.matrix_name).data
        self._losses = np.asarray(getattr(workspace, f"{path.matrix_name}_loss"))
        self._abcds = self._ray_matrices(simulation)
        self._conjugated = self.block, self.block
        self._mismatch: Mismatch | None = None
        self._closed_form = Block(1.0)
        self._map_state: object = None
        self._of_map: Block | None = None
        self.put_map(simulation, None, focusing=False)

    def put_map(self, simulation: Any, scatterer: Scatterer | None, focusing: bool) -> None:
        """Use this map, or none, from the next update on."""
        self.scatterer, self._focusing = scatterer, focusing
        # Finesse 3.0.2 mirrors the modes of a path from the back only when it evaluates them
        # afresh: on building where it expects the beam to stay, and later where it retraces.
        if scatterer and self.path.from_back and not self._settings.live:
            nodes = self.path.source, self.path.target if focusing else self.path.source
            at_first = [node not in simulation.nodes_with_changing_q for node in nodes]
            later = [a or simulation.retraces(n) for a, n in zip(at_first, nodes, strict=True)]
            self._mirrored = tuple(at_first), tuple(later)
        else:
            self._mirrored = ((self.path.from_back,) * 2,) * 2
        self._refilled = not scatterer or self.workspace in simulation.carrier.workspaces.to_refill

    def update(self, beam_at: Callable[[Any], Q], first: bool) -> None:
        """Bring K up to date with the beams, the element's parameters and the map."""
        beam, basis = beam_at(self.path.source), beam_at(self.path.target)
        new_mismatch = self._update_mismatch(beam, basis)
        new_map = self._update_map(beam, basis if self._focusing else beam, first)
        if new_mismatch or new_map:
            self._write()

    def conjugate(self) -> Block:
        """Return the complex conjugate of K, which lower sidebands meet."""
        if self._conjugated[0] is not self.block:
            self._conjugated = self.block, self.block.conjugate()
        return self._conjugated[1]

    def spot_size(self, beam: Q) -> float:
        """Return the mean spot size of a beam that arrives on this path."""
        medium = self._config.lambda0, self.path.indices[0]
        return sum(BeamParameter.from_q(q, *medium).spot_size for q in beam) / 2

    def _ray_matrices(self, simulation: Any) -> list[Any]:
        """Return those of x and y: the arrays that Finesse updates, if it would heed that."""
        source, target = self.path.source, self.path.target
        if isinstance(self._element, DirectionalBeamsplitter):
            return [np.eye(2)] * 2
        heeded = self._settings.live or simulation.rematches(source, target)
        return [self._element.ABCD(source, target, axis, copy=not heeded) for axis in "xy"]

    def _update_mismatch(self, beam: Q, basis: Q) -> bool:
        path, (x, y) = self.path, self.path.leverage
        if x or y:
            x, y = x * self.workspace.values.xbeta, y * self.workspace.values.ybeta
        if self._focusing:
            beam = basis
        else:
            along_x, along_y = self._abcds
            beam = (
                transformed(beam[0], along_x, *path.indices),
                transformed(beam[1], along_y, *path.indices),
            )
        mismatch = Mismatch(beam, basis, (x, y), path.indices[1])
        if mismatch == self._mismatch:
            return False
        was_nil = self._mismatch is not None and self._closed_form.matrix is None
        self._mismatch = mismatch
        if mismatch.is_nil:
            self._closed_form = Block(1.0)
            return not was_nil
        self._closed_form = mismatch.block(self._config.homs, self._config.lambda0)
        return True

    def _update_map(self, beam: Q, beam_out: Q, first: bool) -> bool:
        mirrored = self._mirrored[not first]
        state = self.scatterer and (self.scatterer, beam, beam_out, mirrored)
        if state == self._map_state:
            return False
        self._map_state, self._of_map = state, None
        if self.scatterer is None:
            return True
        before, after = self.path.indices
        wavelength = self._config.lambda0
        beams, beams_out = (
            (BeamParameter.from_q(x, wavelength, index), BeamParameter.from_q(y, wavelength, index))
            for (x, y), index in ((beam, before), (beam_out, after if self._focusing else before))
        )
        request = Request(self.path.phase_factor, beams, beams_out, self._modes)
        matrix, concern = self.scatterer.scatter(request, self._settings.interpolants)
        recent.keep(self.scatterer)
        if concern:
            name, kind = self._element.name, type(concern)
            self._settings.tell(f"{kind} of {name}", f"The map of {name}: {concern}", kind)
        columns, rows = (self.parity if each else 1.0 for each in mirrored)
        self._of_map = Block(rows, matrix, columns)
        if not self._settings.live:
            self._report_finesse_faults(self._of_map, first)
        return True

    def _write(self) -> None:
        block, of_map = self._closed_form, self._of_map
        if of_map:
            block = of_map @ block if self._element.knm_apply_bayer_helms_first else block @ of_map
        size = len(self._matrix)
        if block.matrix is not None and self._config.phase_config.zero_k00:
            block = Block(cmath.exp(-1j * cmath.phase(block.dense(size)[0, 0]))) @ block
        if self.path.reflects:
            block = Block(self.parity) @ block
        if block.matrix is None and self.block.matrix is None:
            np.fill_diagonal(self._matrix, block.left)
        else:
            self._matrix[:] = block.dense(size)
            parts = self._matrix.view(np.float64)
            self._losses[:] = 1 - np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
        self.block = block

    def _report_finesse_faults(self, of_map: Block, first: bool) -> None:
        """Warn where Finesse's own answer, which we reproduce, is not that of the model."""
        name, size = self._element.name, len(self._matrix)
        if first:
            self._first = of_map
            if self.path.from_back and not all(self._mirrored[1]):
                odd = np.outer(self.parity, self.parity).real < 0
                if (np.abs(of_map.dense(size)[odd]) > _ROUNDING).any():
                    self._settings.tell(
                        f"not mirrored: {name}",
                        f"Finesse does not mirror the map of {name} for light from the back when "
                        "it expects that beam to change but does not retrace it, and nor does "
                        "romhom. Set the geometry in a Python loop, one run for each value.",
                    )
        elif not self._refilled and not np.allclose(
            of_map.dense(size), self._first.dense(size), rtol=0, atol=_ROUNDING
        ):
            self._settings.tell(
                f"not refilled: {name}",
                f"The matrix of the map of {name} changes in this run, but Finesse keeps solving "
                "with the first, and so does romhom. Set model.force_refill = True.",
            )
