"""What lies around a mirror is not silently taken for mirror."""

import re

import h5py
import numpy as np
import pytest

from romhom import BeamParameter, DirectQuadrature, MirrorMap, RomhomWarning, maps, read_map
from romhom.maps.formats.four_d import masked
from tests.romhom.maps import samples
from tests.romhom.maps.samples import BARE, table, to_stream, write_fits, write_tiff

X = np.linspace(-0.03, 0.03, 61)
RADIUS = np.hypot(X, X[:, None])
DISC = np.hypot(X - 0.002, X[:, None]) < 0.0255
ROUGH = 1e9 * maps.roughness(X, X, rms=1e-9, seed=2).height
WRITERS = {
    "text": lambda values: table(values=values),
    "npy": lambda values: to_stream(lambda stream: np.save(stream, values.astype("f4"))),
    "fits": lambda values: lambda path: write_fits(path, values),
    "tiff": lambda values: lambda path: write_tiff(path, values[::-1]),
}


@pytest.mark.parametrize("level", [0.0, -1 / 3])
@pytest.mark.parametrize("name", WRITERS)
def test_one_value_around_a_disc_is_named_and_its_remedy_works(read, name, level):
    content = WRITERS[name](np.where(DISC, ROUGH, level))
    with pytest.warns(RomhomWarning, match="all around") as caught:
        assert read(content, **BARE).amplitude.all()
    gap = float(re.search(r"gap=(\S+)", str(caught[0].message))[1])
    np.testing.assert_array_equal(read(content, gap=gap, **BARE).amplitude, DISC)
    assert read(content, gap=np.nan, **BARE).amplitude.all()


@pytest.mark.parametrize(
    "values",
    [
        np.where(RADIUS > 0.033, np.nan, ROUGH * DISC),
        np.pad(ROUGH * DISC, 2, constant_values=np.nan),
        ROUGH * DISC * (RADIUS > 0.018),
        ROUGH * (RADIUS < 0.004),
        ROUGH * (np.hypot(X - 0.013, X[:, None]) < 0.036),
        np.round(5 * ROUGH) * DISC,
    ],
    ids=["gaps in the corners", "border of gaps", "ring", "small", "over two corners", "counts"],
)
def test_zeros_are_named_around_any_shape_of_mirror(read, values):
    with pytest.warns(RomhomWarning, match="0 all around"):
        read(table(values=values), **BARE)


def test_marks_stay_gaps_when_the_zeros_are_declared(read):
    content = table(values=np.where(RADIUS > 0.033, -9999, ROUGH * DISC))
    with pytest.warns(RomhomWarning, match="-9999 in"):
        np.testing.assert_array_equal(read(content, gap=0, **BARE).amplitude, DISC)


def test_the_value_is_named_as_it_is_stored(read):
    counts = np.where(DISC, np.round(1000 * ROUGH) + 5000, 0)
    with pytest.warns(RomhomWarning, match="gap=0 "):
        read("# scale_factor: 0.001\n# add_offset: -5\n" + table(values=counts), **BARE)


@pytest.mark.parametrize(
    "values",
    [
        np.round(50 * np.exp(-(X**2 + X[:, None] ** 2) / 1e-4), 3),
        5.0 * DISC,
        np.hypot(X, X[:, None]),
        np.round(ROUGH),
        np.where(DISC, ROUGH, np.nan),
        np.round(30 * np.exp(-((RADIUS / 0.012) ** 2))),
    ],
    ids=["bump", "step", "cone", "coarse counts", "marked", "terraces"],
)
def test_heights_that_are_no_padding_draw_no_warning(read, values):
    np.testing.assert_allclose(
        read(table(values=values), **BARE).height, np.nan_to_num(values) / 1e9
    )


def test_the_zeros_of_a_finesse_map_draw_a_warning_where_they_count(tmp_path):
    MirrorMap(X, X, height=1e-9 * ROUGH * DISC).save(path := tmp_path / "map")
    mirror, beam = read_map(path), BeamParameter(0.01, 0)
    assert "zeros around it" in repr(mirror)
    prepared = mirror.flattened(0.01).cropped(0.026)
    for use in (mirror.rms, mirror.flattened, lambda: DirectQuadrature(prepared)):
        with pytest.warns(RomhomWarning, match="zeros around.*with_aperture"):
            use()
    for edged in (
        mirror.with_aperture(0.02),
        mirror * maps.aperture(X, X, radius=0.02),
        read_map(path, gap=0),
        read_map(path, gap=np.nan),
    ):
        assert edged.rms() > 0
        DirectQuadrature(edged).matrix(beam, max_order=0)


def four_d(shapes, **options):
    def write(path):
        with h5py.File(path, "w") as file:
            file["measurement0/genraw/data"] = ROUGH[::-1] / 500
            file["measurement0/genraw"].attrs.update(wavelength=b"500 nm", xpix=b"1 mm")
            file.create_group("measurement0/analyzed/opts").attrs.update(options)
            group = file.create_group("measurement0/maskshapes/Analysis")
            group.attrs.update({f"shape{n}": np.bytes_(each) for n, each in enumerate(shapes, 1)})

    return write


def test_a_4d_analysis_mask_cuts_off_what_is_no_mirror(read):
    shapes = [
        "circle|14, 10, 102, 102|Mask Outside|1|0.0,0.0,122.0,122.0",
        "rect|(0, 0),(20, 0),(20, 25),(0, 25),|Mask Inside|0|0.0,0.0,61.0,61.0",
    ]
    expected = DISC.copy()
    expected[-25:, :20] = False
    mirror = read(four_d(shapes, do_analysis_mask="1"))
    np.testing.assert_array_equal(mirror.amplitude, expected)
    np.testing.assert_allclose(mirror.height, 1e-9 * ROUGH * expected)
    assert read(four_d(shapes, do_analysis_mask="0")).amplitude.all()
    with pytest.warns(RomhomWarning, match="'star.*not understood"):
        read(four_d(["star|1, 2|Mask Inside|0|0,0,61,61"]))
    with pytest.warns(RomhomWarning, match="a reference subtracted"):
        read(four_d([], subtractref="True"))


def test_4d_shapes_may_end_in_an_angle():
    def cut(shape):
        return masked({"shape1": f"{shape}|Mask Inside|0|0,0,60,60"}, (60, 60))

    corners = "rect|(5, 0),(20, 5),(15, 25),(0, 20),"
    np.testing.assert_array_equal(cut(corners + "0.32"), cut(corners))
    assert cut(corners).any()
    upright = cut("ellipse|25, 10, 10, 40")
    np.testing.assert_array_equal(cut(f"ellipse|10, 25, 40, 10, {np.pi / 2}"), upright)
    slanted = cut(f"ellipse|10, 25, 40, 10, {np.pi / 4}")
    assert (slanted[40, 40], slanted[19, 40]) == (True, False)


def test_the_shapes_of_a_real_4d_file_outline_its_gaps(shared_data):
    with h5py.File(shared_data / "maps" / "4d_surface.h5") as file:
        gaps = ~(file["measurement0/genraw/data"][()] < 1e30)
        cut = masked(file["measurement0/maskshapes/Detector"].attrs, gaps.shape)
    assert (cut != gaps).mean() < 0.01 < 0.2 < gaps.mean()


def test_a_mask_beside_the_heights_is_used_in_any_format(read):
    fits, tifffile = pytest.importorskip("astropy.io.fits"), pytest.importorskip("tifffile")
    units = fits.HDUList([fits.PrimaryHDU(ROUGH), fits.ImageHDU(DISC.astype("u1"), name="PUPIL")])

    def tiff(path):
        with tifffile.TiffWriter(path) as file:
            file.write(ROUGH[::-1])
            file.write(DISC[::-1], subfiletype=4, photometric=4)

    npz = to_stream(lambda stream: np.savez(stream, h=ROUGH, analysis_mask=~DISC))
    dark = to_stream(lambda stream: np.savez(stream, h=ROUGH * DISC, amplitude=1.0 * DISC))
    for content in (lambda path: units.writeto(path), tiff, npz, dark):
        np.testing.assert_array_equal(read(content, **samples.BARE).amplitude, DISC)
