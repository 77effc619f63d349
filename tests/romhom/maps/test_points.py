"""Lists of points: exact on a grid, interpolated otherwise, and never a narrow grid."""

import numpy as np
import pytest

from romhom import BeamParameter, DirectQuadrature, MirrorMap, RomhomError, RomhomWarning
from tests.romhom.maps import samples
from tests.romhom.maps.samples import assert_is_the_surface, table

NODE, X, Y, Z = samples.points().T
FLAT, NOISE = np.full(NODE.size, 200.0), np.random.default_rng(4).normal(size=NODE.size)
UNITS = {"unit": "nm", "xy_unit": "mm"}
HEADED = "x (m),y (m),z (m)"


def listing(header, *columns, separator=","):
    return f"{header}\n{table(separator, values=np.column_stack(columns))}"


def surface(x, y):
    """A nanometre of figure on the sag of a 2 km sphere."""
    return 1e-9 * (np.sin(30 * x) + np.cos(17 * y + 1)) + (x * x + y * y) / 4000


def on_disc(count, inner=0.0):
    random = np.random.default_rng(5)
    r = np.append(np.sqrt(random.uniform(inner**2, 0.15**2, count)), np.full(200, 0.15))
    angle = np.append(random.uniform(0, 2 * np.pi, count), np.arange(200) * np.pi / 100)
    return r * np.cos(angle), r * np.sin(angle)


LISTS = {
    "bare": (listing("", X, Y, Z), UNITS),
    "numbered": (listing("", NODE, X, Y, Z), UNITS),
    "unit from the pixel": (listing("", X, Y, Z), samples.BARE),
    "a row each": (table(values=np.array([X, Y, Z])), UNITS),
    "another order": (listing("Z/nm,Intensity,Y/um,X/mm", Z, NOISE, Y * 1e3, X), {}),
    "a row of units": (listing("x,y,height\nmm,mm,nm", X, Y, Z), {}),
    "units twice": (listing("x（mm）,y (mm),z (nm)\nmm,mm,nm", X, Y, Z), {}),
    "one unit for all": (listing("Units: mm\nX,Y,Z", X, Y, Z * 1e-6), {}),
    "comsol": (
        listing("% Length unit: mm\n% x   y   z   w (nm)", X, Y, FLAT, Z, separator="   "),
        {},
    ),
    "ansys": (
        listing(
            "Node Number\tX Location (mm)\tY Location (mm)\tZ Location (mm)\t"
            "Directional Deformation (nm)",
            *(NODE, X, Y, FLAT, Z),
            separator="\t",
        ),
        {},
    ),
    "three displacements": (listing("x,y,z,ux,uy,uz", X, Y, FLAT, NOISE, NOISE, Z), UNITS),
    "named points": (
        listing("id,x,y,z", X, Y, Z).replace("\n", "\nP1,").removesuffix("P1,"),
        UNITS,
    ),
    "chosen by heading": (
        listing("x,y,z,uz", X, Y, NOISE, Z),
        {"columns": ("x", "y", "UZ"), **UNITS},
    ),
    "chosen by number": (listing("", Z, NOISE, Y, X), {"columns": (4, 3, 1), **UNITS}),
    "listed twice": (listing("", *np.tile([X, Y, Z], 2)), UNITS),
    "indices": (
        listing("row,col,z", *(np.round((t - t.min()) / samples.PIXEL / 1e3) for t in (Y, X)), Z),
        samples.BARE,
    ),
    "a pixel size above": (
        listing(f"# Pixel size: {samples.PIXEL * 1e6} um", X, Y, Z),
        {"unit": "nm"},
    ),
    "records": (
        samples.to_stream(
            lambda stream: np.save(stream, np.rec.fromarrays([Z, Y, X], names="z,y,x"))
        ),
        UNITS,
    ),
    "npy": (samples.to_stream(lambda stream: np.save(stream, samples.points())), UNITS),
}


@pytest.mark.parametrize("name", LISTS)
def test_points_on_a_grid_are_read_exactly(read, name):
    content, keywords = LISTS[name]
    assert_is_the_surface(read(content, **keywords))


def test_jitter_and_rounding_leave_points_on_their_grid(read):
    mirror = read(listing("", X + 1e-4 * NOISE, Y.round(3), Z), **UNITS)
    np.testing.assert_allclose(mirror.height, np.nan_to_num(samples.HEIGHT), rtol=1e-14)
    np.testing.assert_allclose(mirror.x, samples.X, rtol=0, atol=5e-7)
    assert np.ptp(np.diff(mirror.y)) < 1e-17


@pytest.mark.parametrize("seed", range(12))
def test_any_disc_or_ring_on_a_printed_grid_comes_back(read, seed):
    random = np.random.default_rng(seed)
    x, y = (np.linspace(-0.1, 0.1, random.integers(12, 60)) + random.normal(0, 0.01) for _ in "xy")
    radius = np.hypot(x - x.mean(), y[:, None] - y.mean())
    lit = (radius < 0.1) & (radius >= 0.05 * (seed % 2))
    truth = MirrorMap(x, y, height=lit * random.normal(0, 1e-9, lit.shape), amplitude=lit).cropped()
    rows, columns = random.permutation(np.argwhere(truth.amplitude)).T
    listed = truth.x[columns].round(5), truth.y[rows].round(5), truth.height[rows, columns]
    mirror = read(listing("", *listed), unit="m", fill_holes=False)
    np.testing.assert_array_equal(
        [mirror.height, mirror.amplitude], [truth.height, truth.amplitude]
    )
    np.testing.assert_allclose(
        np.append(mirror.x, mirror.y), np.append(truth.x, truth.y), atol=6e-6
    )


@pytest.mark.parametrize("mesh", ["polar", "turned", "refined"])
def test_a_regular_mesh_that_is_no_grid_is_interpolated(read, mesh):
    u, v = np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1)
    points = {
        "polar": 0.05 * (1 + u) * np.exp(1j * np.pi * v),
        "turned": 0.1 * (u + 1j * v) * np.exp(0.3j),
        "refined": np.append(0.1 * (u + 1j * v), 0.05 * (u + 1j * v)),
    }[mesh]
    content = listing(HEADED, points.real, points.imag, surface(points.real, points.imag))
    mirror = read(content, pixel_size=2.5e-3)
    within = np.hypot(mirror.x, mirror.y[:, None]) < 0.095
    assert mirror.amplitude[within].all()
    assert abs(mirror.height - surface(mirror.x, mirror.y[:, None]))[within].max() < 2e-11


def test_a_graded_grid_keeps_its_axes_and_a_missing_line_is_unmeasured(read):
    graded, even = 0.1 * np.sinh(np.linspace(-1, 1, 21)), np.linspace(-0.1, 0.1, 21)
    x, y = (each.ravel() for each in np.meshgrid(graded, np.delete(even, 4)))
    mirror = read(listing(HEADED, x, y, surface(x, y)))
    np.testing.assert_allclose([mirror.x, mirror.y], [graded, even], rtol=0, atol=1e-16)
    assert np.flatnonzero(~mirror.amplitude.all(axis=1)).tolist() == [4]


def test_a_marker_in_a_list_is_a_gap(read):
    marked = [*zip(X, Y, Z, strict=True), (samples.X[0] * 1e3, samples.Y[0] * 1e3, -9999)]
    with pytest.warns(RomhomWarning, match="-9999"):
        assert_is_the_surface(read(table(values=np.array(marked)), **UNITS))


def test_scattered_points_give_the_surface_and_its_matrix(read):
    x, y = on_disc(4000)
    mirror = read(listing(HEADED, x, y, surface(x, y)), pixel_size=(2e-3, 2.5e-3))
    np.testing.assert_allclose([mirror.x[[0, -1]], mirror.y[[0, -1]]], [[-0.15, 0.15]] * 2)
    radius, exact = np.hypot(mirror.x, mirror.y[:, None]), surface(mirror.x, mirror.y[:, None])
    assert mirror.amplitude[radius < 0.1499].all()
    assert not mirror.amplitude[radius > 0.1501].any()
    assert abs(mirror.height - exact)[radius < 0.14].max() < 2e-11
    truth = MirrorMap(mirror.x, mirror.y, height=exact, amplitude=mirror.amplitude)
    q = BeamParameter(0.012, 1000.0)
    ours, theirs = (
        DirectQuadrature(m.flattened(0.03)).matrix(q, max_order=4) for m in (mirror, truth)
    )
    assert abs(ours - theirs).max() < 1e-5


def test_noise_on_close_points_makes_no_spike(read):
    x, y = on_disc(500)
    x, y = np.append(x, x + 1e-7), np.append(y, y)
    noise = np.random.default_rng(6).uniform(-1e-9, 1e-9, x.size)
    assert abs(read(listing(HEADED, x, y, noise), pixel_size=2e-3).height).max() < 2e-9


def test_a_staggered_mesh_is_interpolated_and_not_a_chequerboard(read):
    row, column = np.indices((41, 41)).reshape(2, -1)
    x, y = (column + row % 2 / 2 - 20) * 5e-3, (row - 20) * 5e-3
    content = listing(HEADED, x, y, surface(x, y))
    with pytest.raises(RomhomError, match=r"1,681 points that lie on no grid.*pixel_size="):
        read(content)
    assert read(content, pixel_size=2.5e-3).amplitude[:, 1:-1].all()


def test_a_hole_in_a_mesh_is_dark_if_listed_and_otherwise_gets_a_warning(read):
    x, y = on_disc(2000, inner=0.04)
    with pytest.warns(RomhomWarning, match="no point within 0.04"):
        read(listing(HEADED, x, y, surface(x, y)), pixel_size=4e-3)
    x, y = on_disc(2000)
    heights = np.where(np.hypot(x, y) < 0.04, np.nan, surface(x, y))
    mirror = read(listing(HEADED, x, y, heights), pixel_size=4e-3, fill_holes=False)
    assert mirror.holes()[0] == pytest.approx(np.pi * 10**2, rel=0.1)


def test_headings_that_cannot_be_followed_get_a_warning(read):
    with pytest.warns(RomhomWarning, match="headings on line 1 do not part into 3"):
        read(listing("Y pos X pos Z pos", Y, X, Z, separator=" "), **UNITS)


def test_a_narrow_grid_is_read_when_the_user_says_so(read):
    strip = np.random.default_rng(7).normal(size=(40, 4))
    with pytest.raises(RomhomError, match=r'look like a list of points.*"grid"'):
        read(table(values=strip), **samples.BARE)
    mirror = read(table(values=strip), columns="grid", **samples.BARE)
    np.testing.assert_allclose(mirror.height, strip * 1e-9)


@pytest.mark.parametrize(
    ("content", "keywords", "cause"),
    [
        (listing("x,y,z,uz", X, Y, NOISE, Z), UNITS, "leaves open"),
        (listing("", NODE, X, Y, Z, NOISE), UNITS, "no headings say which"),
        (
            listing("n,x,y,z", NODE, X, Y, Z * np.nan).replace("NaN", ""),
            UNITS,
            "none of its pixels",
        ),
        (listing("r,theta,z", X, Y, Z), UNITS, "leaves open"),
        (listing("x (deg),y (deg),z", X, Y, Z), {}, "positions are in 'deg'"),
        (listing("x (mm),y (mm),T (K)", X, Y, Z), {}, "no length for its unit, 'K'"),
        (listing("", X, Y, Z), {"unit": "nm"}, "too far for metres"),
        (listing("", X, Y, Z), {"pixel_size": 1e-3, **UNITS}, "lie on a grid of 0.000488281"),
        (listing("", X, Y, Z), {"columns": (1, 2, 4), **UNITS}, "4 names no one of its 3"),
        (listing("", X, Y, Z), {"columns": (1, 1, 3), **UNITS}, "one column twice"),
        (listing("", X, Y, Z), {"columns": "xyz", **UNITS}, "name x, y and height"),
        (listing("", Z, X, Y), {"pixel_size": 1e-3, **UNITS}, "third column is no height"),
        (listing("", X, Z), UNITS, "like a profile"),
        (listing("", *np.tile([X, Y], 2), np.append(Z, Z + 1)), UNITS, "one face"),
        (listing(HEADED, NOISE, NOISE, Z), {"pixel_size": 0.1}, "span no area"),
        (listing("", X + NOISE, Y, Z), {"pixel_size": 1e-9, **UNITS}, "16,777,216 pixels"),
        (listing("", X + NOISE, Y, Z), {"pixel_size": 2.0, **UNITS}, "in metres"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_list_that_leaves_doubt_is_refused_with_its_cause(read, content, keywords, cause):
    with pytest.raises(RomhomError, match=cause):
        read(content, **keywords)
