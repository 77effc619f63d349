import numpy as np
import pytest
from finesse.knm import Map

import romhom
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import ELEMENTS, lone_element, surface


def element(kind, **keywords):
    """Return the model, the fields at its ports, and the name of its map."""
    model = lone_element(kind, **keywords)
    of = [each.name for each in model.detectors]
    return model, of, "X.OPD_map" if "lens" in kind else "X.surface_map"


@pytest.mark.parametrize(
    ("kind", "zero_k00", "mismatch_first", "focusing"),
    [
        *((kind, True, False, False) for kind in ELEMENTS),
        ("mirror", False, False, False),
        ("mirror", True, True, False),
        ("beam splitter", False, True, False),
        ("lens", True, False, True),
    ],
)
def test_every_path_agrees_with_stock_finesse(kind, zero_k00, mismatch_first, focusing):
    model, of, name = element(kind, is_focusing_element=focusing)
    model.phase_config(zero_k00=zero_k00)
    model.X.knm_apply_bayer_helms_first = mismatch_first
    found = romhom.finesse.gradient(model, of, name)
    oracle.assert_agrees(found, model, name, 1e-10, oracle.direction(model.get(name), 1))


@pytest.mark.parametrize(
    "removed", [["tilts"], ["curvatures"], ["astigmatism"], ["tilts", "curvatures"]], ids="+".join
)
def test_what_finesse_removes_from_a_map_is_removed_from_its_change(removed):
    model, of, name = element("mirror")
    x, y, height, amplitude = surface()
    flags = {f"auto_remove_{each}": True for each in removed}

    def at(heights):
        model.X.surface_map = Map(x, y, lambda _, model, sim: heights, amplitude, **flags)
        return oracle.read(model, of)

    along = oracle.direction(model.X.surface_map, 2)
    stock = oracle.differences(lambda amount: at(height + amount * along), 1e-10)
    at(height)
    found = romhom.finesse.gradient(model, of, name)
    assert abs(oracle.our_slope(found, name, along) - stock).max() < 1e-7 * abs(stock).max()


def test_one_pixel_is_indexed_by_y_then_x():
    model = oracle.ring()
    found = romhom.finesse.gradient(model, ["circulating", "upper"], "FAR.surface_map")
    pixel = np.zeros_like(model.FAR.surface_map.opd)
    pixel[52, 81] = 1
    assert found["circulating", "FAR.surface_map"].shape == pixel.shape
    assert found.jacobian.shape == (2, 0)
    oracle.assert_agrees(found, model, "FAR.surface_map", 1e-9, pixel)


def test_the_remainder_of_a_change_of_the_map_falls_as_its_square():
    model, name, of = oracle.ring(), "FAR.surface_map", ["circulating", "beat"]
    along = oracle.direction(model.FAR.surface_map, 3)
    slope = oracle.our_slope(romhom.finesse.gradient(model, of, name), name, along)
    start, remainders = oracle.read(model, of), []
    for size in (1e-10, 1e-11, 1e-12):
        with oracle.moved(model, name, size * along):
            remainders.append(abs(oracle.read(model, of) - start - size * slope))
    assert np.diff(np.log10(remainders), axis=0) == pytest.approx(-2, abs=0.05)


def test_a_map_that_two_mirrors_share_is_differentiated_on_each_alone():
    model, names = oracle.cavity(), ["ITM.surface_map", "ETM.surface_map"]
    model.ITM.surface_map = model.ETM.surface_map = Map(*surface())
    found = romhom.finesse.gradient(model, "circulating", names)
    along = oracle.direction(model.ITM.surface_map, 4)
    both = oracle.stock_slope(model, found.of, names[0], 2e-11, along)
    assert sum(oracle.our_slope(found, name, along) for name in names) == pytest.approx(both, 1e-6)
