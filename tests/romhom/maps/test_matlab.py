"""What SciPy is allowed to make of a MATLAB file."""

import io
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from romhom import RomhomError
from romhom.maps.formats import scan
from tests.romhom.maps.samples import BARE, NANOMETRES, assert_is_the_surface


def mat(compressed=False, **variables):
    scipy.io.savemat(content := io.BytesIO(), variables, do_compression=compressed)
    return content.getvalue()


def test_masks_cells_and_complex_fields_are_no_heights(read):
    others = {"ok": NANOMETRES > 0, "log": np.ones((2, 2), object)}
    assert_is_the_surface(read(mat(s={"h": NANOMETRES} | others), **BARE))
    content = mat(h=NANOMETRES, field=NANOMETRES * 1j, **others)
    assert_is_the_surface(read(content, **BARE))
    with pytest.raises(RomhomError, match="complex"):
        read(content, dataset="field", **BARE)


def test_a_tag_that_crashes_scipy_is_a_refusal(read):
    tag = struct.pack("<II", 9, NANOMETRES.nbytes)
    with pytest.raises(RomhomError, match="damaged"):
        read(mat(h=NANOMETRES).replace(tag, b"\xf0" + tag[1:]), **BARE)


def test_a_structure_cannot_hide_more_than_the_limit(read, monkeypatch):
    monkeypatch.setattr(scan, "MAX_UNBACKED_PIXELS", 2**20)
    monkeypatch.setattr("threading.active_count", lambda: 1)  # A fork has the lower limit too.
    with pytest.raises(RomhomError, match="unpack to over 33,554,432 bytes"):
        read(mat(True, s={"h": np.zeros((2100, 2100))}), **BARE)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the reader's memory")
def test_a_cell_array_that_claims_a_huge_size_is_not_allocated(read):
    content = mat(s={"h": NANOMETRES, "log": np.ones((2, 3), object)})
    with pytest.raises(RomhomError, match="memory"):
        read(content.replace(struct.pack("<ii", 2, 3), struct.pack("<ii", 20000, 20000)), **BARE)


@pytest.mark.parametrize("name", ["testfunc_7.4_GLNX86", "testobject_7.4_GLNX86", "parabola"])
def test_the_objects_that_matlab_saves_are_passed_over(read, name):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("SciPy is installed without its test files")
    assert_is_the_surface(read(path.read_bytes() + mat(h=NANOMETRES)[128:], **BARE))
