"""Damage on which the HDF5 library spins, and the checksum that spares our files the precaution."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from romhom import Interpolant, ReducedQuadrature, RomhomError, read_map
from romhom._support import hdf5, isolation

FIXTURES = Path(__file__).parents[2] / "fixtures"


def write_map(path):
    with h5py.File(path, "w") as file:
        file["height"] = np.arange(12.0).reshape(3, 4)
        file["height"].attrs.update(units="nm", pixel_size="1 mm")


def write_weights(path):
    ReducedQuadrature.load(FIXTURES / "weights-v2.h5").save(path)


@pytest.mark.parametrize(
    ("write", "load"),
    [
        (write_map, read_map),
        (lambda path: shutil.copy(FIXTURES / "interpolant-v1.h5", path), Interpolant.load),
        (write_weights, ReducedQuadrature.load),
    ],
)
def test_a_heap_whose_first_entry_has_no_size_is_refused(write, load, tmp_path, monkeypatch):
    """Texts lie in a heap that has no checksum, and the library walks it for ever."""
    write(path := tmp_path / "file")
    load(path)
    content = bytearray(path.read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 16] = bytes(16)
    path.write_bytes(content)
    monkeypatch.setattr(hdf5, "_SECONDS", 0.2)
    with pytest.raises(RomhomError, match="damaged"):
        load(path)


def test_a_sealed_file_needs_no_other_process_until_it_is_edited(tmp_path, monkeypatch):
    calls, call_isolated = [], isolation.call_isolated
    write_weights(path := tmp_path / "weights.h5")
    monkeypatch.setattr(
        isolation, "call_isolated", lambda *a, **k: calls.append(a) or call_isolated(*a, **k)
    )
    before = ReducedQuadrature.load(path).weights
    assert (hdf5.hdf5_kind(path), calls) == ("weights", [])
    with h5py.File(path, "r+") as file:
        file.attrs["comment"] = "for ETM 8"
    assert (ReducedQuadrature.load(path).weights == before).all()
    assert len(calls) == 1
