"""The findings of each finished pass over stored rows, from which a rerun continues."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.eim.arrays import Findings, Scan
from romhom._support.hdf5 import reading_hdf5, writing_hdf5
from romhom.errors import RomhomError

KIND, FORMAT_VERSION = "pass", 1

_OURS = re.compile(r"[0-9a-f]{32}\.h5|\.[0-9a-f]{32}\.h5\.\w+\.partial")


@dataclass(frozen=True)
class Checkpoints:
    """The files in `folder` for the rows that have this `signature`.

    A file is named by a digest of the signature and of the scan, basis included. So it is found
    again by any run that asks the same question of the same rows, and by no other.
    """

    folder: Path
    signature: str

    def load(self, scan: Scan) -> Findings | None:
        """Return what `scan` found, or None if its file is missing or damaged."""
        with suppress(RomhomError), reading_hdf5(self._path(scan), KIND, FORMAT_VERSION) as file:
            numbers, errors, rows = (file[name][()] for name in ("numbers", "errors", "rows"))
            like = scan.basis.functions
            if rows.shape == (len(numbers), like.shape[1]) and rows.dtype == like.dtype:
                worst = tuple(zip(errors.tolist(), numbers.tolist(), strict=True))
                suspects, zeros = int(file.attrs["suspects"]), int(file.attrs["zeros"])
                kept = dict(zip(numbers.tolist(), rows, strict=True))
                return Findings(float(file.attrs["error"]), suspects, worst, kept, zeros)
        return None

    def save(self, scan: Scan, found: Findings) -> None:
        """Write what `scan` has found."""
        like = scan.basis.functions
        with suppress(OSError):  # Writing the file says why.
            self.folder.mkdir(exist_ok=True)
        with writing_hdf5(self._path(scan), KIND, FORMAT_VERSION) as file:
            file.attrs.update(error=found.error, suspects=found.suspects, zeros=found.zeros)
            file["errors"] = np.array([error for error, _ in found.worst], float)
            file["numbers"] = np.array([number for _, number in found.worst], np.int64)
            file["rows"] = np.array([*found.rows.values()], like.dtype).reshape(-1, like.shape[1])

    def _path(self, scan: Scan) -> Path:
        question = (
            self.signature,
            scan.spread,
            scan.suspect,
            scan.version,
            scan.basis.functions.dtype,
        )
        digest = hashlib.sha256(repr(question).encode() + scan.basis.nodes.tobytes())
        digest.update(scan.basis.functions.tobytes())
        return self.folder / f"{digest.hexdigest()[:32]}.h5"


def remove_checkpoints(folder: Path) -> None:
    """Remove the files of all `Checkpoints` in `folder`, and the folder if that empties it."""
    with suppress(OSError):
        for path in folder.iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()
        folder.rmdir()
