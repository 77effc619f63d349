import warnings

import numpy as np
import pytest
from finesse.knm import Map

import romhom
from benchmarks import diffraction
from romhom import TruncationWarning

pytestmark = pytest.mark.filterwarnings("error::romhom.errors.TruncationWarning")


def test_a_model_that_is_far_off_is_told_once_and_can_run_again():
    case = diffraction.drawn(6, 81)
    model = case.twin(4)
    with pytest.raises(TruncationWarning, match=r"most of it at ETM.*converged"):
        romhom.finesse.run(model)
    assert abs(romhom.finesse.run(model)["X"] / case.solve()[0]["X"] - 1) > 0.01


def test_a_sweep_that_ends_off_resonance_is_told_too():
    model = diffraction.drawn(1).twin(4)
    x, height = model.ETMX.surface_map.x, model.ETMX.surface_map.opd
    model.ETMX.surface_map = Map(x, x, 10 * height, np.ones_like(height))
    with pytest.warns(TruncationWarning):
        romhom.finesse.run(model, "xaxis(ETMX.phi, lin, 0, 40, 2)")


@pytest.mark.parametrize("radius", [0.14, 0.163])
def test_bare_apertures_draw_no_warning(radius):
    x = np.linspace(-0.17, 0.17, 101)
    flat = np.zeros((x.size, x.size))
    model = diffraction.Interferometer(x, (diffraction.Arm(flat, flat, flat, radius),), 90).twin(8)
    with warnings.catch_warnings(record=True) as caught:
        assert romhom.finesse.run(model)["X"] > 5000
    assert not caught
