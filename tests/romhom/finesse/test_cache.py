"""What is kept from one run to the next, and when weights take over from direct sums."""

import warnings
from collections import Counter

import pytest

import romhom
from romhom._support.recent import Recent
from romhom.finesse.optics import recent as cache
from romhom.finesse.optics import scattering
from tests.romhom.finesse.models import (
    assert_as_stock,
    coupled_cavity,
    lone_element,
    parsed,
    rough_map,
)


@pytest.fixture
def work(monkeypatch):
    """Counts the direct sums, the sets of weights, and the matrices from weights."""
    counts = Counter()

    def count(kind, method, name):
        original = getattr(kind, method)
        monkeypatch.setattr(
            kind, method, lambda *a, **k: counts.update([name]) or original(*a, **k)
        )

    count(scattering._Direct, "matrix", "sums")
    count(scattering._Reduced, "__init__", "weights")
    count(scattering._Reduced, "matrix", "reduced")
    romhom.finesse.clear_cache()
    return counts


def test_equal_maps_and_beams_are_not_integrated_again(work):
    romhom.finesse.run(coupled_cavity())
    assert set(work) == {"sums"}
    work.clear()
    assert_as_stock(coupled_cavity())
    assert not work
    romhom.finesse.clear_cache()
    romhom.finesse.run(coupled_cavity())
    assert work


def test_weights_take_over_in_a_sweep_and_survive_it(work):
    romhom.finesse.run(coupled_cavity(), "xaxis(ETM.Rcx, lin, 4.5, 6, 20)")
    assert work["reduced"] > 3 * work["sums"]
    work.clear()
    assert_as_stock(coupled_cavity(), "xaxis(ETM.Rcx, lin, 4.61, 5.87, 3)")
    assert set(work) == {"reduced"}


def test_focusing_map_gets_weights_from_the_library(work):
    model = lone_element("lens", is_focusing_element=True)
    assert_as_stock(model, "xaxis(s1.L, lin, 1, 1.3, 9)")
    assert work["reduced"] > work["sums"]


@pytest.mark.parametrize("layer", ["opd", "amplitude"])
@pytest.mark.parametrize("row", [63, 64])
def test_one_pixel_changed_in_place_is_seen(layer, row):
    model = coupled_cavity()
    before = romhom.finesse.run(model)["circulating"]
    getattr(model.ETM.surface_map, layer)[row, 70] = 2e-7
    assert_as_stock(model)
    assert abs(romhom.finesse.run(model)["circulating"] / before - 1) > 1e-4


@pytest.mark.parametrize(("limit", "kept"), [(2_000_000, True), (100_000, False)])
def test_cache_stays_within_its_limit(monkeypatch, limit, kept):
    monkeypatch.setattr(cache, "_kept", Recent(limit, lambda each: each.nbytes))
    model = coupled_cavity()
    for seed in range(8):
        model.ETM.surface_map = rough_map(seed)
        romhom.finesse.run(model)
        assert sum(each.nbytes for each in cache._kept.values()) <= limit
    assert bool(cache._kept.values()) is kept
    assert_as_stock(model)


def test_a_kept_map_does_not_repeat_its_warning_of_another_beam():
    def lit_by(waist):
        model = parsed(f"l L\nm M R=1 T=0\nlink(L, M)\ngauss g L.p1.o w0={waist} z=0")
        model.modes(maxtem=1)
        model.M.surface_map = rough_map()
        return model

    with pytest.warns(romhom.RomhomWarning, match="millimetres"):
        romhom.finesse.run(lit_by(0.1))
    with warnings.catch_warnings(action="error", category=romhom.RomhomWarning):
        romhom.finesse.run(lit_by(1e-3))
