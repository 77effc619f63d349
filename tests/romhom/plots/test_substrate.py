import numpy as np
import pytest

from romhom import RomhomError
from romhom.substrate import Heat, PointAbsorber, Substrate

pytest.importorskip("skfem")
plots = pytest.importorskip("romhom.plots.substrate", exc_type=RomhomError)


def test_a_state_is_cut_through_its_hottest_pixel(tmp_path):
    cold = Substrate(0.17, 0.2).cold(np.linspace(-0.17, 0.17, 69), np.linspace(-0.1, 0.1, 41))
    state = cold.after(60.0, Heat(points=PointAbsorber(0.01, 0.02, -0.01)))
    plot = plots.plot_thermal_state(state)
    assert plot.get_suptitle() == "after 60 s"
    lens = next(axes for axes in plot.axes if axes.get_ylabel() == "lens (nm)" and axes.lines)
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in lens.lines]
    assert peaks == pytest.approx([20, -10])
    assert lens.lines[0].get_ydata().max() == pytest.approx(1e9 * state.lens.height.max(), 1e-3)
    plots.plot_thermal_state(cold).save(tmp_path / "cold.png")
    with pytest.raises(RomhomError, match="MirrorMap; give a ThermalState"):
        plots.plot_thermal_state(state.lens)
