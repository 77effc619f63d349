"""Arrays that carry units, names and masks; slips of unit and origin; and map arithmetic."""

import subprocess
import sys

import numpy as np
import pytest

import romhom
from romhom import BeamParameter, DirectQuadrature, MirrorMap, RomhomError, RomhomWarning, maps
from romhom.cavity import Cavity, Mirror
from tests.romhom.maps import samples

X, Y = np.linspace(-0.16, 0.16, 161), np.linspace(-0.15, 0.15, 151)
NANOMETRES = np.sin(30 * X) + 0.5 * np.cos(17 * Y[:, None] + 1) + 20 * X * Y[:, None]
MIRROR = MirrorMap(X, Y, height=NANOMETRES * 1e-9)
DISC = np.hypot(X, Y[:, None]) < 0.1401


def assert_same(ours, theirs):
    for name, error in (("x", 1e-16), ("y", 1e-16), ("height", 1e-23), ("amplitude", 0)):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0, atol=error)


@pytest.fixture(scope="module", params=["astropy.units", "pint"])
def units(request):
    module = pytest.importorskip(request.param)
    return module.UnitRegistry() if request.param == "pint" else module


def test_quantities_go_in_wherever_a_length_does(units, read):
    mm, nm = units.mm, units.nm
    assert_same(MirrorMap(X * 1e3 * mm, Y * units.m, height=NANOMETRES * nm), MIRROR)
    assert_same(
        MIRROR.with_aperture(100 * mm).cropped(50 * mm), MIRROR.with_aperture(0.1).cropped(0.05)
    )
    assert_same(MIRROR.with_beam_at(2 * mm, -4 * mm), MIRROR.with_beam_at(0.002, -0.004))
    assert_same(MIRROR.flattened(53 * mm), MIRROR.flattened(0.053))
    assert_same(MIRROR.rotated(90 * units.deg), MIRROR.rotated(np.pi / 2))
    assert_same(
        maps.zernike(X, Y, 3, 1, amplitude=2 * nm, radius=150 * mm),
        maps.zernike(X, Y, 3, 1, amplitude=2e-9, radius=0.15),
    )
    assert maps.roughness(X, Y, seed=1, rms=2 * nm).height.std() == pytest.approx(2e-9, 1e-12, 0)
    beam = BeamParameter(12 * mm, 2 * units.km, 1064 * nm)
    assert beam.q == pytest.approx(BeamParameter(0.012, 2000).q)
    for pixel in (samples.PIXEL * 1e3 * mm, np.full(2, samples.PIXEL * 1e3) * mm):
        for unit in (nm, 1 * nm):
            samples.assert_is_the_surface(read(samples.table(), pixel_size=pixel, unit=unit))


def test_a_cavity_takes_quantities(units):
    def study(km, nm, urad):
        itm, etm = (Mirror(radius * km, 0.01, aperture=1.6e-4 * km) for radius in (1.934, 2.245))
        arm = Cavity(4 * km, itm, etm, max_order=2, wavelength=1064 * nm)
        powers = abs(arm.scan(np.arange(3) * nm, tilt=(0.1 * urad, 0)).circulating[:, 0]) ** 2
        swept = arm.sweep(np.array([1.9, 1.93]) * km, np.array([2.2, 2.24]) * km)
        return [*powers, arm.converged_loss(), *(each.geometry.g for each in swept)]

    assert study(units.km, units.nm, units.urad) == pytest.approx(study(1e3, 1e-9, 1e-6), rel=1e-7)


def test_a_quantity_that_is_no_length_is_refused(units):
    with pytest.raises(RomhomError, match=r"height is in (s|second); give it in m"):
        MirrorMap(X, Y, height=NANOMETRES * units.s)


def test_an_xarray_is_laid_out_by_its_names_coordinates_and_units():
    xarray = pytest.importorskip("xarray")
    axes = {"u": ("u", X * 1e3, {"units": "mm"}), "v": Y}
    height = xarray.DataArray(
        np.where(DISC, NANOMETRES, np.nan).T, axes, attrs={"units": "nm"}, dims=("u", "v")
    )
    expected = MirrorMap(X, Y, height=MIRROR.height * DISC, amplitude=DISC)
    assert_same(MirrorMap(height.u, height.v, height=height), expected)
    assert_same(MirrorMap(X, Y, height=height[:, ::-1].rename(u="x", v="y")), expected)


def test_masked_pixels_are_unmeasured():
    height = np.ma.masked_invalid(np.where(DISC, MIRROR.height, np.nan))
    expected = MirrorMap(X, Y, height=MIRROR.height * DISC, amplitude=DISC)
    assert_same(MirrorMap(X, Y, height=height), expected)
    amplitude = np.ma.masked_array(np.ones(DISC.shape), ~DISC)
    assert_same(MirrorMap(X, Y, height=MIRROR.height, amplitude=amplitude), expected)


def test_single_precision_axes_are_the_even_axes_that_they_stand_for():
    assert_same(MirrorMap(X.astype("f4"), Y.astype("f4"), height=MIRROR.height), MIRROR)
    widened = MirrorMap(X.astype("f4").astype(float), Y.astype("f4").astype(float))
    assert_same((MIRROR * widened), MIRROR)


def test_no_package_of_quantities_or_formats_is_imported_for_a_map():
    code = (
        "import sys, romhom; romhom.MirrorMap([0, 1], [0, 1], height=[[0, 0], [0, 0]]); "
        "sys.exit(bool({'astropy', 'pint', 'xarray', 'tifffile'} & sys.modules.keys()))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["height", "amplitude"])
def test_one_bad_pixel_in_the_last_row_of_a_large_map_is_refused(name, bad):
    axis = np.linspace(-1, 1, 400)
    layers = {"height": np.zeros((400, 400)), "amplitude": np.ones((400, 400))}
    layers[name][-1, -1] = bad
    for given in (layers, {name: layers[name]}):
        with pytest.raises(RomhomError, match=rf"{name}\[399, 399\]"):
            MirrorMap(axis, axis, **given)


QUADRATURES = {
    "direct": DirectQuadrature,
    "reduced": lambda mirror, **light: romhom.ReducedQuadrature(
        mirror, spot_range=(0.05, 0.06), max_order=2, **light
    ),
}
SLIPS = {
    "nanometres": (MirrorMap(X, Y, height=NANOMETRES), {}),
    "start at a corner": (MIRROR.with_beam_at(-0.16, -0.15), {}),
    "such as 255": (MirrorMap(X, Y, amplitude=DISC * 255), {}),
    "refractive index": (MIRROR, {"path": "transmission_back"}),
    "mark unmeasured": (MirrorMap(X, Y, height=np.where(DISC, NANOMETRES, -9999) * 1e-9), {}),
    "pixels in millimetres": (MirrorMap(X * 1e3, Y * 1e3), {}),
}


@pytest.mark.parametrize("method", QUADRATURES)
@pytest.mark.parametrize("cause", SLIPS)
def test_a_slip_is_named_where_light_meets_the_map(method, cause):
    mirror, light = SLIPS[cause]
    with pytest.warns(RomhomWarning) as caught:
        QUADRATURES[method](mirror, **light)
    assert cause in str(caught[0].message)
    assert caught[0].filename == __file__


def test_one_stray_height_is_found_wherever_it_lies():
    height = MIRROR.height.copy()
    height[1, 1] = 1e10 * 1e-9
    with pytest.warns(RomhomWarning, match="1 heights of up to 10 m"):
        MirrorMap(X, Y, height=height)
    assert MirrorMap(X, Y, height=height, amplitude=DISC).amplitude[1, 1] == 0


@pytest.mark.parametrize(
    "slip",
    [
        lambda: MIRROR.with_aperture(150),
        lambda: MIRROR.flattened(53),
        lambda: MIRROR.rms(radius=80),
        lambda: MIRROR.cropped(100),
        lambda: BeamParameter(0.012, 0, 1064),
    ],
)
def test_a_length_in_the_wrong_unit_gets_a_warning(slip):
    with pytest.warns(RomhomWarning, match="metres"):
        slip()


def test_ordinary_mirrors_and_thermal_lenses_draw_no_warning(recwarn):
    lens = MirrorMap(X, Y, height=2e-5 * np.exp(-(X**2 + Y[:, None] ** 2) / 0.05**2))
    DirectQuadrature(lens, path="transmission_front", n2=1.45)
    DirectQuadrature(MirrorMap(X, Y).with_aperture(0.15), path="transmission_front")
    DirectQuadrature(maps.curvature(X, Y, radius_of_curvature=1934).with_beam_at(0.05, 0.03))
    DirectQuadrature(MirrorMap(X, Y, height=np.where(DISC, MIRROR.height, 1e10), amplitude=DISC))
    assert not recwarn.list


def test_a_difference_is_lit_where_both_are_and_keeps_the_parts_amplitude():
    part = MirrorMap(X, Y, height=NANOMETRES * 3e-9, amplitude=np.full(DISC.shape, 0.9))
    reference = MirrorMap(X, Y, height=MIRROR.height, amplitude=DISC * 0.5)
    expected = MirrorMap(X, Y, height=MIRROR.height * DISC, amplitude=DISC * 0.9)
    assert_same((part - reference).scaled(0.5), expected)
    with pytest.raises(RomhomError, match=r"a - b\.resampled"):
        part - reference.with_beam_at(1e-3, 0)


@pytest.mark.parametrize("radius", [0.15, 0.13, 0.1, 0.05, 0.01])
def test_an_aperture_through_pixel_centres_holds_them_all(radius):
    steps = np.arange(-80, 81)
    expected = steps**2 + steps[:, None] ** 2 <= round(radius / 2e-3) ** 2
    np.testing.assert_array_equal(maps.aperture(X, X, radius=radius).amplitude, expected)
