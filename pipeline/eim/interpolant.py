"""The interpolant of a user's own rows, and its file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from romhom._support.arrays import Indices, Numbers
from romhom._support.files import PathLike
from romhom._support.hdf5 import reading_hdf5, writing_hdf5
from romhom.errors import RomhomError

KIND, FORMAT_VERSION = "empirical interpolant", 1


@dataclass(frozen=True, eq=False)
class EmpiricalInterpolant:
    """The interpolation f ≈ f[nodes] @ basis, as `empirical_interpolant` returns it.

    Errors have no unit: each is relative to the largest modulus in its row.

    Attributes
    ----------
    nodes : int [node]
        Column numbers, in the order of selection.
    basis : float64 or complex128 [node, column]
        Each function is 1 at its own node and 0 at the others.
    tolerance : float
        The one asked for, or the rounding floor if that is higher.
    convergence : tuple of float
        The residual that each node removed.
    pass_errors : tuple of float
        The largest residual in each pass over the rows. The last is that of this interpolant.
    validation_error : float
        The largest residual of the validation rows before any was fed back, or NaN without them.
    training_rows, validation_rows : int
        The numbers of rows.
    seconds : mapping of str to float
        The wall time of each stage, in seconds.
    """

    nodes: Indices
    basis: Numbers
    tolerance: float
    convergence: tuple[float, ...]
    pass_errors: tuple[float, ...]
    validation_error: float = math.nan
    training_rows: int = 0
    validation_rows: int = 0
    seconds: Mapping[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = "{} nodes of {} columns".format(*self.basis.shape)
        return f"<EmpiricalInterpolant: {sizes}, error {self.pass_errors[-1]:.1e}>"

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, in which h5py finds the data sets `nodes` and `basis`.

        Parameters
        ----------
        path : str or path
            The file. One that is there is replaced only when the new one is complete.

        Raises
        ------
        RomhomError
            If the file cannot be written, or `nodes` and `basis` do not go together.
        """
        self._require_sound()
        with writing_hdf5(path, KIND, FORMAT_VERSION) as file:
            for name in ("tolerance", "validation_error", "training_rows", "validation_rows"):
                file.attrs[name] = getattr(self, name)
            file["nodes"], file["basis"] = np.asarray(self.nodes, np.int64), self.basis
            for name in ("convergence", "pass_errors"):
                file[name] = np.asarray(getattr(self, name), float)
            file.create_group("seconds", track_order=True).attrs.update(self.seconds)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Return the interpolant in a file of `save` or of `romhom interpolate`.

        Parameters
        ----------
        path : str or path
            The file.

        Raises
        ------
        RomhomError
            If the file is missing, damaged, of another kind, or of a later format version.
        """
        with reading_hdf5(path, KIND, FORMAT_VERSION) as file:
            loaded = cls(
                np.asarray(file["nodes"][()]),
                np.asarray(file["basis"][()]),
                float(file.attrs["tolerance"]),
                tuple(map(float, file["convergence"][()])),
                tuple(map(float, file["pass_errors"][()])),
                float(file.attrs["validation_error"]),
                int(file.attrs["training_rows"]),
                int(file.attrs["validation_rows"]),
                {stage: float(time) for stage, time in file["seconds"].attrs.items()},
            )
            loaded._require_sound()
        return loaded

    def _require_sound(self) -> None:
        nodes, basis = np.asarray(self.nodes), np.asarray(self.basis)
        if not (
            nodes.dtype.kind in "iu"
            and basis.dtype.kind in "fc"
            and basis.ndim == 2
            and nodes.shape == basis.shape[:1] == (len(self.convergence),)
            and ((nodes >= 0) & (nodes < basis.shape[1])).all()
            and np.isfinite(basis).all()
            and np.allclose(basis[:, nodes], np.eye(len(nodes)), rtol=0, atol=1e-6)
            and len(self.pass_errors)
        ):
            raise RomhomError(
                f"The basis, of shape {basis.shape}, does not go with its {nodes.size} nodes and "
                "its record; each function is finite, 1 at its own node and 0 at the others"
            )
