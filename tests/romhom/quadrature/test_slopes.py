"""A surface that is too steep for its pixels draws a warning, and any other gives the integral."""

import pickle
import warnings

import numpy as np
import pytest

import romhom
from romhom import BeamParameter, DirectQuadrature, MirrorMap, ReducedQuadrature, maps
from romhom.cavity import Cavity, Mirror
from romhom.errors import UndersampledWarning
from romhom.quadrature import slopes

X = np.linspace(-0.16, 0.16, 201)
WAVELENGTH = 1064e-9
# The slope that adds one turn of phase from pixel to pixel, in reflection.
TURN = WAVELENGTH / 2 / 1.6e-3
BEAM, SMALL = BeamParameter(0.04, 0.0), BeamParameter(0.012, 0.0)


def too_steep():
    return pytest.warns(UndersampledWarning, match="too steep")


def patch(x, y, radius):
    """A ramp of a turn a pixel, on a small disc."""
    return MirrorMap(X, X, height=TURN * (X - x) * (np.hypot(X - x, X[:, None] - y) < radius))


def reduced(mirror, **options):
    return ReducedQuadrature(mirror, spot_range=(0.035, 0.05), max_order=2, **options)


def reloaded(mirror, folder):
    reduced(mirror).save(folder / "weights.h5")
    return ReducedQuadrature.load(folder / "weights.h5")


@pytest.mark.parametrize("axis", ["tilt_x", "tilt_y"])
def test_every_quadrature_warns_of_a_turn_a_pixel(axis, tmp_path):
    mirror = maps.tilt(X, X, **{axis: -TURN}).with_aperture(0.15)
    for quadrature in (
        DirectQuadrature(mirror),
        reduced(mirror),
        reloaded(mirror, tmp_path),
        pickle.loads(pickle.dumps(reduced(mirror))),
        romhom.SplitQuadrature(DirectQuadrature(mirror), inner_order=4),
    ):
        with too_steep():
            quadrature.matrix(BEAM, max_order=2)
    with too_steep() as caught:
        DirectQuadrature(mirror).matrices([BEAM, SMALL, BEAM], max_order=2)
    assert len(caught) == 1
    with too_steep():
        romhom.write_rom(tmp_path / "a.rom", mirror, reduced(mirror).interpolant)


@pytest.mark.parametrize("spot", [0.006, 0.012, 0.03])
def test_a_tilt_or_a_curvature_gives_its_closed_form_unless_there_is_a_warning(spot):
    beam, k, silent = BeamParameter(spot, 0.0), 2 * np.pi / WAVELENGTH, 0
    cases = [
        (maps.tilt(X, X, tilt_x=slope), np.exp(-((k * slope * spot) ** 2) / 2))
        for slope in TURN * np.linspace(0, 2.1, 43)
    ] + [
        (maps.curvature(X, X, radius_of_curvature=r), 1 / abs(1 + 0.5j * k * spot**2 / r))
        for r in np.geomspace(3, 3000, 30)
    ]
    for mirror, exact in cases:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = abs(DirectQuadrature(mirror).matrix(beam, max_order=0)[0, 0])
        assert caught or abs(found - exact) < 1e-6
        silent += not caught
    assert 20 < silent < 60


def test_only_the_part_that_the_modes_light_counts():
    quadrature = DirectQuadrature(patch(0.06, -0.02, 0.004))
    quadrature.matrix(SMALL, max_order=0)
    quadrature.matrix(SMALL, max_order=0, offset=(-0.06, -0.02))
    for beam, options in (
        (BEAM, {"max_order": 0}),
        (SMALL, {"max_order": 20}),
        (SMALL, {"max_order": 0, "offset": (0.06, -0.02)}),
    ):
        with too_steep():
            quadrature.matrix(beam, **options)
    with too_steep():
        behind = DirectQuadrature(patch(0.06, -0.02, 0.004), path="reflection_back")
        behind.matrix(SMALL, max_order=0, offset=(0.06, -0.02))
    dark = patch(0.06, -0.02, 0.004).with_aperture(0.055)
    DirectQuadrature(dark).matrix(BEAM, max_order=2)


def test_the_path_and_the_wavelength_set_the_phase():
    mirror = maps.tilt(X, X, tilt_x=TURN / 2)
    DirectQuadrature(mirror).matrix(BEAM, max_order=2)
    with too_steep():
        DirectQuadrature(mirror).matrix(BeamParameter(0.04, 0.0, 532e-9), max_order=2)
    with too_steep():
        DirectQuadrature(mirror, path="reflection_back", n2=2.0).matrix(BEAM, max_order=2)


def test_roughness_edges_spikes_and_wraps_are_no_slopes():
    spike = np.zeros((201, 201))
    spike[100, 100] = 5e-6
    wrapped = maps.tilt(X, X, tilt_x=TURN / 7).height % (WAVELENGTH / 2)
    for mirror in (
        maps.roughness(X, X, rms=1e-7, seed=1),
        MirrorMap(X, X, height=spike),
        MirrorMap(X, X, height=wrapped),
        MirrorMap(X, X, height=3e-6 * np.sign(X + X[:, None] + 1e-4)).with_aperture(0.05),
    ):
        assert np.isfinite(DirectQuadrature(mirror).matrix(BEAM, max_order=4)).all()


def test_an_ordinary_map_is_cleared_without_being_measured(monkeypatch):
    monkeypatch.setattr(slopes, "_largest_steps", lambda *_: pytest.fail("It was measured."))
    for rms in (1e-9, 3e-8):
        mirror = MirrorMap(X, X, height=maps.roughness(X, X, rms=rms, seed=1).height)
        DirectQuadrature(mirror).matrix(BEAM, max_order=10, offset=(0.01, 0))


@pytest.mark.parametrize("samples", [201, 801])
def test_a_deep_but_gentle_map_is_cleared_without_being_measured(samples, monkeypatch):
    monkeypatch.setattr(slopes, "_largest_steps", lambda *_: pytest.fail("It was measured."))
    x = np.linspace(-0.16, 0.16, samples)
    lens = 1e-6 * np.exp(-(x**2 + x[:, None] ** 2) / 0.06**2)
    inside = 1.0 * (np.hypot(x, x[:, None]) < 0.05)
    for mirror in (
        MirrorMap(x, x, height=lens),
        MirrorMap(x, x, height=lens * inside, amplitude=inside),
    ):
        DirectQuadrature(mirror).matrix(BEAM, max_order=2, offset=(0.01, 0))


def test_the_close_bound_is_never_below_a_measured_slope(monkeypatch):
    monkeypatch.setattr(slopes, "_BLOCK", 20)
    random, attained = np.random.default_rng(1), 0
    for _ in range(300):
        shape = random.integers(1, 9, 2)
        height, lit = np.zeros(shape), 1.0 * (random.random(shape) < 0.9)
        row, column = random.integers(shape)
        line, middle = (height[row], column) if random.random() < 0.5 else (height[:, column], row)
        line[:] = random.normal() * np.sign(np.arange(line.size) - middle)
        found = slopes.Slopes.of(height, lit, -2, np.inf)
        assert found.tighten() >= found.steps.max()
        attained += found.tighten() == found.steps.max() > 0
    assert attained > 50


@pytest.mark.parametrize("rows", [3, 32, 33, 34, 65, 70])
def test_the_bound_holds_for_a_slope_of_three_pixels_anywhere(rows):
    x, y = np.linspace(-1, 1, 3), np.linspace(-1, 1, rows)
    for row in range(rows):
        along_x, along_y = np.zeros((2, rows, 3))
        along_x[row] = 1e-6 * x
        along_y[:, 1] = 1e-6 * np.sign(np.arange(rows) - row)
        for height in (along_x, along_y):
            assert MirrorMap(x, y, height=height)._step_bound >= 1e-6


@pytest.mark.parametrize("direct", [False, True])
def test_a_cavity_warns_in_modes_and_without_them(direct):
    itm = Mirror(1934, 0.014, aperture=0.16)
    etm = Mirror(2245, 5e-6, map=maps.tilt(X, X, tilt_y=TURN), aperture=0.16)
    arm = Cavity(3994.5, itm, etm, max_order=2, direct=direct)
    with too_steep():
        _ = arm.eigenmodes
    with pytest.warns(UndersampledWarning, match="map of the etm.* too steep"):
        arm.converged_loss()


def test_the_remedy_of_a_finer_grid_gives_the_closed_form():
    fine, beam = np.linspace(-0.08, 0.08, 801), BeamParameter(0.02, 0.0)
    mirror = maps.curvature(X, X, radius_of_curvature=40.0).cropped(0.09)
    with too_steep():
        DirectQuadrature(mirror).matrix(beam, max_order=0)
    found = DirectQuadrature(mirror.resampled(fine, fine)).matrix(beam, max_order=0)
    assert abs(found[0, 0]) == pytest.approx(1 / abs(1 + 1j * np.pi * 0.02**2 / WAVELENGTH / 40))
