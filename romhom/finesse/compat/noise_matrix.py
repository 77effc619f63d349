"""The matrix of the sources of quantum noise, and a noise detector's part in solving for them."""

from typing import Any

import numpy as np
from finesse.components.general import NoiseType

from romhom._support.arrays import Complexes, Indices
from romhom.finesse.compat.storage import values_of


def noise_entries(signal: Any) -> tuple[Complexes, Indices, Indices]:
    """Return the matrix's own array of entries, with their rows and columns, column by column."""
    _, rows, columns = signal._noise_matrices[NoiseType.QUANTUM].get_matrix_elements()
    first = signal._noise_submatrices[NoiseType.QUANTUM][0]
    return values_of(first, len(rows)), np.array(rows, np.intp), np.array(columns, np.intp)


def selection(signal: Any, workspace: Any) -> Complexes:
    """Return the vector s for which the detector reads sᴴ·covariance·s."""
    workspace.fill_selection_vector()
    (index,) = workspace.owner._requested_selection_vectors.values()
    return np.array(signal.M().get_rhs_view(index))


def counted_sources(workspace: Any) -> Complexes | float:
    """Return 1 for each unknown whose noise the detector counts, and 0 for the others."""
    has_sources = workspace.owner._has_sources()
    return np.array(workspace.get_source_selection_vector()) if has_sources else 1.0
