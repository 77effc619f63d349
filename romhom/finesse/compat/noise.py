"""The noise at a detector from one transposed solve, where Finesse makes two."""

from typing import Any

import numpy as np
from finesse.components.general import NoiseType
from finesse.detectors.compute import quantum

from romhom.finesse.compat.storage import restoring

# Of the covariance A⁻¹·N·A⁻ᴴ·s, these read only its product with their selection vector s.
_PROJECTING = {quantum.QND0Workspace, quantum.QNDNWorkspace, quantum.QuantumBHDWorkspace}


def solve(signal: Any, modulators: list[Any]) -> None:
    """Give each noise detector its covariance. As in Finesse, modulators pass noise unchanged."""
    if not (modulators and NoiseType.QUANTUM in signal._noise_matrices):
        _solve(signal)
        return
    with restoring(signal.matrix.storage):
        for workspace in modulators:
            workspace.fill_quantum_matrix()
        signal.matrix.refactor()
        _solve(signal)
    signal.matrix.refactor()


def _solve(signal: Any) -> None:
    matrix = signal.matrix
    for workspace in signal.workspaces.noise_detectors:
        workspace.fill_selection_vector()
        owner = workspace.owner
        noise = signal._noise_matrices[owner.noise_type]
        for name, index in owner._requested_selection_vectors.items():
            vector = matrix.vectors[index]
            selection = vector.copy()
            np.conjugate(selection, out=vector)
            signal.solve_vector(index, True)
            weights = vector.conj()
            chosen = workspace.get_source_selection_vector() if owner._has_sources() else None
            noise.get_rhs_view(0)[:] = weights if chosen is None else weights * chosen
            noise.zgemv(vector)
            if type(workspace) in _PROJECTING:
                share = np.vdot(weights, vector) / (np.vdot(selection, selection) or 1)
                np.multiply(selection, share, out=vector)
            else:
                matrix.solve_in_place(index, False)
            workspace.set_covariance_matrix(vector, name)
