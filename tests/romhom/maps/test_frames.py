"""Two frames of one camera are combined pixel by pixel."""

import io
import pickle
import re
import struct

import numpy as np
import pytest

from romhom import RomhomError, RomhomWarning
from tests.romhom.maps import samples
from tests.romhom.maps.samples import BARE, COUNT, PIXEL, UNMEASURED

CAMERA = np.random.default_rng(4).integers(1, 9000, (30, 40)).astype(float)
GAPPY = np.where(np.add.outer(np.arange(30), np.arange(40)) > 50, np.nan, CAMERA)


def npy(values):
    np.save(stream := io.BytesIO(), values)
    return stream.getvalue()


def metropro(left, top, width, height):
    content = bytearray(samples.metropro(1, width, height)[: 834 + 12])
    struct.pack_into(">hh", content, 64, left, top)
    counts = np.nan_to_num(GAPPY[top : top + height, left : left + width], nan=UNMEASURED)
    return bytes(content) + counts.astype(">i4").tobytes()


def test_frames_with_different_gaps_subtract_to_nothing(read):
    a, b = read(npy(CAMERA), **BARE), read(npy(GAPPY), **BARE)
    assert abs(a.x - b.x).max() > PIXEL / 2
    sent = pickle.loads(pickle.dumps(b))
    for first, second in ((a, b), (b, a), (a.recentred(), sent.scaled(1).filled().cropped())):
        difference = first - second
        assert not difference.height.any()
        np.testing.assert_array_equal(difference.amplitude, ~np.isnan(GAPPY))
        np.testing.assert_array_equal(difference.x, first.x)
    np.testing.assert_array_equal((a * b).height, 2 * b.height)
    assert not ((a * b) - b - a.with_aperture(0.005)).height.any()


@pytest.mark.parametrize("drift", [3e-6, -3e-5])
def test_a_camera_may_state_its_pixel_size_a_little_differently(read, drift):
    a = read(npy(CAMERA), **BARE)
    difference = a - read(npy(GAPPY), unit="nm", pixel_size=PIXEL * (1 + drift))
    assert not difference.height.any()
    np.testing.assert_array_equal(difference.amplitude, ~np.isnan(GAPPY))
    with pytest.raises(RomhomError, match="different grids"):
        a - read(npy(GAPPY), unit="nm", pixel_size=PIXEL * 1.001)


def test_zygo_frames_meet_where_their_windows_do(read):
    a, b = read(metropro(2, 1, 30, 20)), read(metropro(9, 5, 31, 25))
    difference = a - b
    assert not difference.height.any()
    assert difference.amplitude.sum() == np.isfinite(GAPPY[5:21, 9:32]).sum()
    assert (a * b).height[0, -2] == 2 * COUNT * CAMERA[20, 30]


def test_lists_of_pixel_indices_meet_on_their_indices(read):
    def listed(left, low):
        row, column = (each.ravel() for each in np.mgrid[low:20, left:30])
        return "x y z\n" + samples.table(values=np.c_[column, row, CAMERA[row, column]])

    difference = read(listed(0, 3), **BARE) - read(listed(5, 0), **BARE)
    assert not difference.height.any()
    assert difference.amplitude.sum() == 17 * 25


def test_frames_that_were_moved_or_differ_are_refused_with_both_remedies(read):
    a, b = read(npy(CAMERA), **BARE), read(npy(GAPPY), **BARE)
    for other in (b.with_beam_at(1e-4, 0), read(npy(GAPPY[1:]), **BARE)):
        with pytest.raises(RomhomError, match=r"frames of one camera.*resampled"):
            a - other
    with pytest.raises(RomhomError, match=r"mm\. Write a - b.resampled"):
        a - read(npy(GAPPY), unit="nm", pixel_size=1.01 * PIXEL)


def test_a_difference_out_of_register_is_named_and_both_remedies_work(read):
    a, b = read(npy(CAMERA), **BARE), read(npy(GAPPY), **BARE)
    with pytest.warns(RomhomWarning, match="out of register") as caught:
        assert (a - b.resampled(a.x, a.y)).rms() > 1e-7
    x, y = map(float, re.search(r"with_beam_at\((\S+), (\S+)\)", str(caught[0].message)).groups())
    assert (a - b.with_beam_at(x, y).resampled(a.x, a.y)).rms() < 1e-12
    assert (a - b.with_beam_at(0, 0).resampled(a.x, a.y)).rms() > 1e-7
    other_camera = read(npy(GAPPY), unit="nm", pixel_size=1.01 * PIXEL)
    assert (a - other_camera.resampled(a.x, a.y)).rms() > 1e-7


def test_equal_windows_on_different_pixels_are_named(read):
    with pytest.warns(RomhomWarning, match="3 pixels out of register"):
        read(metropro(2, 1, 20, 15)) - read(metropro(5, 1, 20, 15))
