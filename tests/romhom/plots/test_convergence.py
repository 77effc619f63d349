import numpy as np
import pytest

import romhom
from romhom import RomhomError
from tests.romhom.finesse.convergence.layouts import linear


def test_a_scan_is_drawn_beside_its_converged_value():
    scan = romhom.finesse.order_scan(linear(), orders=[0, 2])
    points, line = romhom.plots.plot_order_scan(scan, "inside", converged=3.0).axes[0].lines
    assert points.get_xydata().tolist() == [[0, scan["inside"][0]], [2, scan["inside"][1]]]
    assert list(line.get_ydata()) == [3, 3]
    sweeps = romhom.finesse.order_scan(linear(), "xaxis(END.DC, lin, 0, 1, 2)", [0])
    with pytest.raises(RomhomError, match=r"shape \(3,\)"):
        romhom.plots.plot_order_scan(sweeps, "inside")


def test_an_intensity_is_the_squared_modulus():
    x, y, field = np.arange(3.0), np.arange(2.0), 1j * np.arange(6).reshape(2, 3)
    (image,) = romhom.plots.plot_intensity(x, y, field).axes[0].collections
    assert image.get_array().tolist() == [[0, 1, 4], [9, 16, 25]]
    with pytest.raises(RomhomError, match=r"give \(2, 3\)"):
        romhom.plots.plot_intensity(x, y, field.T)
