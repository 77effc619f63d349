"""Files that are cut short or altered give a map or a refusal, and nothing else."""

import struct
import tracemalloc
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from romhom import RomhomError, read_map
from tests.romhom.maps import samples

pytestmark = pytest.mark.filterwarnings("error", "ignore::romhom.errors.RomhomWarning")

# Nothing in these says how many rows are due.
UNCOUNTED = {"text", "csv", "gwyddion", "text with a header", "points", "points as csv"}
# Damage within HDF5's own structures is tested with its containment.
OURS = [*samples.TEXTS, "metropro 1", "npy", "npz", "mat", "netcdf 3", "fits", "tiff"]
SNIPPETS = [b"", b"\n", b"#\n", b"%", b",", b";", b"\t", b'"', b"-", b".", b"e308", b"9" * 25]
SNIPPETS += [b"nan", b"inf", b" 0 ", b"\xff\xfe", b"\0", b"\x7f\xff\xff\xff"]
edits = st.tuples(
    st.floats(0, 1), st.integers(0, 12), st.sampled_from(SNIPPETS) | st.binary(max_size=4)
)


def sample_file(folder, name):
    write, keywords = samples.FORMATS[name]
    write(folder / "map")
    return folder / "map", (folder / "map").read_bytes(), keywords


@pytest.mark.parametrize("name", OURS)
def test_an_altered_file_is_a_finite_map_or_a_refusal(tmp_path, name):
    path, content, keywords = sample_file(tmp_path, name)

    # Each MATLAB file takes a process.
    @settings(max_examples=20 if name == "mat" else 120)
    @given(st.lists(edits, min_size=1, max_size=3), st.booleans())
    def check(changes, in_place):
        altered = bytearray(content)
        for where, removed, inserted in changes:
            start = int(where * len(altered))
            altered[start : start + (len(inserted) if in_place else removed)] = inserted
        path.write_bytes(altered)
        with suppress(RomhomError):
            mirror = read_map(path, **keywords)
            assert np.isfinite(mirror.height).all()
            assert np.isin(mirror.amplitude, (0, 1)).all()

    check()


@pytest.mark.parametrize("name", sorted(set(samples.FORMATS) - UNCOUNTED))
def test_a_truncated_file_is_refused_unless_all_its_pixels_are_there(tmp_path, name):
    path, content, keywords = sample_file(tmp_path, name)
    # Nothing shows a cut within the last number of these.
    end = content.rindex(b" ") + 2 if name in ("finesse", "code v") else len(content)
    # These state their own lengths, so that all cuts are alike, and each of them takes a process.
    cuts, last = (6, 1) if b"\x89HDF" in content or name == "mat" else (100, 30)
    for length in {*range(0, end, end // cuts), *range(end - last, end)}:
        path.write_bytes(content[:length])
        with suppress(RomhomError):
            samples.assert_is_the_surface(read_map(path, **keywords))


def test_an_hdf5_array_that_was_never_written_is_no_flat_mirror(tmp_path):
    with h5py.File(tmp_path / "map", "w") as file:
        file.create_dataset("height", (5, 7), "f8")
    with pytest.raises(RomhomError, match="nothing was ever written"):
        read_map(tmp_path / "map", **samples.BARE)


def test_a_grid_that_is_cut_within_a_row_is_refused(tmp_path):
    (tmp_path / "map").write_text(samples.table()[:-40])
    with pytest.raises(RomhomError, match="line 5 has 5 values where 7"):
        read_map(tmp_path / "map", **samples.BARE)


def test_a_claimed_size_is_refused_before_it_is_allocated(tmp_path):
    (tmp_path / "a").write_text(samples.finesse().replace("5 7", "9000 9000"))
    (tmp_path / "b").write_text(samples.zygo_ascii().replace("30 7 5", "30 9000 9000"))
    (tmp_path / "c").write_text(samples.zygo_xyz().replace("30 7 5", "30 9000 9000"))
    (tmp_path / "d").write_bytes(samples.metropro(1, 9000, 9000))
    with (tmp_path / "e").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9000, 9000)}
        np.lib.format.write_array_header_1_0(stream, header)
    with h5py.File(tmp_path / "f", "w") as file:
        file.create_dataset("height", (10**6, 10**6), "f8", chunks=(10, 10))
    (tmp_path / "g").write_text(samples.code_v().replace("7 5", "9000 9000"))
    (tmp_path / "h").write_text(samples.zemax().replace("7 5", "9000 9000", 1))
    with h5py.File(tmp_path / "i", "w") as file:
        file.create_dataset("height", (9000, 9000), "f8", chunks=(10, 10))[0, 0] = 1
    for name, old, new in (
        ("fits", [b"   7  ", b"   5  "], [b"9000  "] * 2),
        ("tiff", [b"\4\0\1\0\0\0%c\0" % n for n in (7, 5)], [b"\4\0\1\0\0\0\x28\x23"] * 2),
        ("mat", [struct.pack("<ii", 5, 7)], [struct.pack("<ii", 9000, 9000)]),
    ):
        path, content, _ = sample_file(tmp_path, name)
        for before, after in zip(old, new, strict=True):
            content = content.replace(before, after, 1)
        path.rename(tmp_path / name).write_bytes(content)
    tracemalloc.start()
    try:
        for path in tmp_path.iterdir():
            with pytest.raises(RomhomError, match=r"9000|1000000"):
                read_map(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
