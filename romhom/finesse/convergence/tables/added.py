"""The fields that are added to a model's modes at one root, and how they are chosen."""

from dataclasses import dataclass

import numpy as np

from romhom._support.arrays import Complexes

# When room runs out, the fields of earlier points count this much beside those of the present one,
_EARLIER = 1e-4
# and each time that fields are added, this much less again.
_FADING = 0.7


@dataclass(frozen=True, eq=False)
class Added:
    """Orthonormal `tables` [field, n, m], which are zero on the model's own modes."""

    tables: Complexes
    history: Complexes
    """Rows of amplitudes that span what earlier points needed, weighted by how lately."""

    @staticmethod
    def none(size: int) -> "Added":
        """Return no fields."""
        return Added(np.zeros((0, size, size), np.complex128), np.zeros((0, 0), np.complex128))

    @property
    def rows(self) -> Complexes:
        """The tables as vectors."""
        return self.tables.reshape(len(self.tables), self.tables.shape[-1] ** 2)

    def enlarged(self, size: int) -> "Added":
        """Return the same fields in larger tables."""
        more = 0, size - self.tables.shape[-1]
        return Added(np.pad(self.tables, ((0, 0), more, more)), self.history)

    def spanning(self, new: Complexes, in_use: Complexes, room: int, cut: float) -> "Added":
        """Return at most `room` fields that span the `new` tables and the amplitudes `in_use`.

        Both are scaled so that `cut` is too little to matter. What room is left goes to the fields
        that have served best of late.
        """
        rows, vectors = self.rows, new.reshape(len(new), -1)
        rest = vectors - (vectors @ rows.conj().T) @ rows
        rest -= (rest @ rows.conj().T) @ rows  # Once leaves it short of orthogonal.
        squares, directions = np.linalg.eigh(rest @ rest.conj().T)
        kept = squares > max(cut**2, 1e-13 * squares[-1])
        more = directions[:, kept].conj().T @ rest
        for _ in range(2 * bool(kept.any())):
            more = np.linalg.inv(np.linalg.cholesky(more @ more.conj().T)) @ more
        rows = np.concatenate((rows, more))
        wider = (0, 0), (0, len(more))
        present = np.concatenate((vectors @ rows.conj().T, np.pad(in_use, wider)))
        earlier = _FADING * np.pad(self.history, wider)
        history = np.asarray(np.linalg.qr(np.concatenate((present, earlier)), mode="r"))
        if len(rows) > room:
            best = np.linalg.svd(np.concatenate((present, _EARLIER * earlier)))[2][:room]
            rows, history = best @ rows, history @ best.conj().T
        return Added(rows.reshape(-1, *self.tables.shape[1:]), history)
