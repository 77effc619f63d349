"""Uneven axes, and quantities that are no lengths."""

import numpy as np
import pytest

from romhom import MirrorMap, RomhomError
from romhom.cavity import Cavity, Mirror

EVEN = np.linspace(-0.3, 0.3, 301)
UNEVEN = {
    "graded": 0.3 * np.sinh(2 * np.linspace(-1, 1, 151)) / np.sinh(2),
    "refined": np.union1d(EVEN[::2], EVEN[130:185]),
}


def arm(x, y, height=0.0):
    surface = MirrorMap(x, y, height=height * np.sin(30 * x + 1) * np.cos(20 * y[:, None]))
    return Cavity(3994.5, Mirror(1934, 0.014), Mirror(2245, 5e-6, map=surface), max_order=4)


@pytest.mark.parametrize("axis", UNEVEN.values(), ids=UNEVEN)
def test_uneven_pixels_neither_gain_nor_lose_power(axis):
    assert abs(arm(axis, axis).eigenmodes.scattering_losses[0]) < 1e-11
    uneven, even = arm(axis, EVEN, 2e-9), arm(EVEN, EVEN, 2e-9)
    assert abs(uneven.round_trip - even.round_trip).max() < 1e-7


def test_the_remedy_for_an_uneven_converged_loss_works():
    mapped, inner = arm(UNEVEN["graded"], UNEVEN["refined"], 2e-9), EVEN[70:-70]
    with pytest.raises(RomhomError, match="resampled"):
        mapped.converged_loss()
    etm = Mirror(2245, 5e-6, map=mapped.etm.map.resampled(inner, inner))
    found = Cavity(3994.5, mapped.itm, etm).converged_loss()
    assert found == pytest.approx(arm(inner, inner, 2e-9).converged_loss(), rel=1e-4)


@pytest.mark.parametrize("package", ["astropy.units", "pint"])
def test_frequencies_and_fractions_may_be_quantities(package):
    module = pytest.importorskip(package)
    units = module.UnitRegistry() if package == "pint" else module
    itm = Mirror(1934, 1.4 * units.percent)
    cavity = Cavity(3994.5, itm, Mirror(2245, 5e-6), max_order=0)
    assert itm.transmission == pytest.approx(0.014)
    signal = cavity.error_signal([1e-11], 9.1 * units.MHz, depth=100 * units.mrad)
    assert signal == pytest.approx(cavity.error_signal([1e-11], 9.1e6))
    assert cavity.scan([0], offset=2 * units.kHz).offset == 2000
    with pytest.raises(RomhomError, match="give it in Hz"):
        cavity.error_signal([0], 9.1 * units.m)
    with pytest.raises(RomhomError, match="plain numbers"):
        Mirror(1934, 0.014, substrate_index=1.45 * units.m)
