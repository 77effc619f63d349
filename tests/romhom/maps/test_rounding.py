"""Positions that were printed with few digits stand for an even axis."""

import io

import numpy as np
import pytest

from romhom import MirrorMap
from romhom.maps.grid.sampling import is_even
from tests.romhom.maps.samples import to_stream

X, Y = np.linspace(-156.17, 156.17, 90), np.linspace(-99.3, 131.9, 120)
HEIGHT = np.sin(X / 20) * np.cos(Y[:, None] / 30)


def printed(values, style):
    return np.vectorize(lambda value: float(style % value))(values)


def text(table, style, header=""):
    np.savetxt(stream := io.BytesIO(), table, style, header=header)
    return stream.getvalue()


def listed(style):
    x, y = np.meshgrid(X, Y)
    kept = np.arange(Y.size) != 17
    table = np.c_[x[kept].ravel(), y[kept].ravel(), HEIGHT[kept].ravel()]
    return text(table, [style, style, "%.9g"])


def sheet(style):
    return text(
        np.block([[np.nan, printed(X, style)], [printed(Y, style)[:, None], HEIGHT]]), "%.9g"
    )


def arrays(style):
    x, y = printed(X, style).astype("f4"), printed(Y, style)[::-1]
    return to_stream(lambda stream: np.savez(stream, x=x, y=y, h=HEIGHT[::-1]))


@pytest.mark.parametrize("style", ["%.4g", "%.1f", "%.3e"])
@pytest.mark.parametrize("write", [listed, sheet, arrays])
def test_a_file_gives_the_even_axes(read, write, style):
    mirror = read(write(style), unit="nm", xy_unit="mm")
    for found, axis in ((mirror.x, X), (mirror.y, Y)):
        assert is_even(found)
        assert abs(1e3 * found - axis).max() < 0.015


def test_arrays_give_the_even_axes_and_graded_ones_stay():
    assert abs(MirrorMap(printed(X / 1e3, "%.4g"), Y).x - X / 1e3).max() < 1.5e-5
    fine = np.linspace(-0.15617, 0.15617, 2049)  # The last digit is two thirds of a step.
    assert abs(MirrorMap(printed(fine, "%.4g"), Y).x - fine).max() < 2e-6
    for graded in (
        np.delete(np.arange(200.0), [50, 100, 150]),
        printed(np.sinh(X / 400), "%.4g"),
        np.cumsum([2.0] * 20 + [3.0] * 20),
        np.delete(np.arange(40.0), 20),
    ):
        np.testing.assert_array_equal(MirrorMap(graded, Y).x, graded)


def test_an_uneven_map_can_be_turned_and_resampled():
    x, y = np.sinh(np.linspace(-1, 1, 31)), np.append(np.arange(-1, 0, 0.1), np.arange(0, 1, 0.04))
    mirror = MirrorMap(x, y, height=1e-9 * (x + y[:, None] ** 2))
    even = np.linspace(-0.9, 1.3, 12)
    resampled, turned = mirror.resampled(even, even), mirror.rotated(0.3)
    expected = 1e-9 * (even + even[:, None] ** 2) * np.outer(even < 0.98, even < 1.2)
    np.testing.assert_allclose(resampled.height, expected, rtol=0, atol=1e-22)
    along = turned.x * np.cos(0.3) + turned.y[:, None] * np.sin(0.3)
    across = turned.y[:, None] * np.cos(0.3) - turned.x * np.sin(0.3)
    inner = np.hypot(along, across) < 0.9
    np.testing.assert_allclose(turned.height[inner], 1e-9 * (along + across**2)[inner], atol=1e-22)
