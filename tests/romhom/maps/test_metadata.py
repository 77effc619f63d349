"""Fields that change a file's numbers, and sound files that must not be called damaged."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io

from romhom import RomhomError, read_map
from tests.romhom.maps import samples
from tests.romhom.maps.samples import (
    BARE,
    COUNT,
    COUNTS,
    NANOMETRES,
    PIXEL,
    assert_is_the_surface,
    table,
    write_fits,
    write_tiff,
)

GWYDDION_KEYS = "Channel:", "Width:", "Height:", "Value units:"


@pytest.mark.parametrize(
    ("keys", "encoding"),
    [
        (("Kanal:", "Breite:", "Höhe:", "Einheiten:"), "cp1252"),
        (("Canal :", "Largeur :", "Hauteur :", "Unités :"), "utf-8"),
        (("Canal:", "Anchura:", "Altura:", "Value units:"), "utf-8"),
        (("チャネル：", "幅:", "高さ：", "値の単位:"), "utf-8"),
        (("Канал:", "Ширина:", "Высота:", "Единицы измерения:"), "cp1251"),
        (("通道:", "宽度:", "高度:", "数值单位:"), "utf-8"),
    ],
)
def test_gwyddion_may_speak_any_language(read, keys, encoding):
    text = samples.gwyddion()
    for english, key in zip(GWYDDION_KEYS, keys, strict=True):
        text = text.replace(english, key)
    assert_is_the_surface(read(text.encode(encoding)))


def test_two_other_lengths_in_a_header_are_not_gwyddions(read):
    assert_is_the_surface(read("# A: b\n# Radius: 3 mm\n# Depth: 2 mm\n# C: d\n" + table(), **BARE))


def netcdf(values, names=(), **attributes):
    def write(path):
        with scipy.io.netcdf_file(path, "w") as file:
            file.createDimension("y", 5)
            file.createDimension("x", 7)
            variable = file.createVariable("h", values.dtype, ("y", "x"))
            variable[:] = values
            variable._attributes.update(attributes, **dict.fromkeys(names, "text"))
            file._attributes.update(dict.fromkeys(names, "text"))

    return write


def hdf5(values, **attributes):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("h", data=values).attrs.update(attributes)

    return write


SHIFTED = np.nan_to_num(COUNTS + 30000, nan=65535).astype("u2").view("i2")
PACKED = {"scale_factor": np.float64(COUNT * 1e9), "add_offset": np.float64(-3e13 * COUNT)}


@pytest.mark.parametrize("write", [netcdf, hdf5])
@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (SHIFTED, {"_Unsigned": "true", "_FillValue": np.int16(-1), **PACKED}),
        (SHIFTED, {"_Unsigned": "true", "valid_range": np.array([0, -6], "i2"), **PACKED}),
        (SHIFTED, {"_Unsigned": "true", "valid_range": np.array([-50.0, 200.0]), **PACKED}),
        (-NANOMETRES, {"positive": "down"}),
        (NANOMETRES[::-1], {"DISPLAY_ORIGIN": "UL"}),
    ],
)
def test_attributes_that_change_the_numbers_are_used(read, write, values, attributes):
    assert_is_the_surface(read(write(values, **attributes), **BARE))


def test_y_may_have_a_unit_of_its_own(read):
    sizes = {"dx": PIXEL * 1e3, "dy": PIXEL * 1e2, "x_unit": "mm", "y_unit": "cm"}
    assert_is_the_surface(read(hdf5(NANOMETRES, **sizes), unit="nm"))


def test_a_dimension_may_say_which_axis_it_is(read):
    def write(path):
        with h5py.File(path, "w") as file:
            file["h"] = NANOMETRES.T
            for index, (name, axis) in enumerate((("u", samples.X), ("v", samples.Y))):
                file.create_dataset(name, data=axis).attrs["axis"] = "XY"[index]
                file["h"].dims[index].attach_scale(file[name])

    assert_is_the_surface(read(write, unit="nm"))


def imagej(values, resolution=(2.048, 2.048), **entries):
    metadata = {"unit": "mm"} | entries
    return lambda path: write_tiff(
        path, values[::-1], imagej=True, resolution=resolution, metadata=metadata
    )


def test_imagej_gives_its_units_its_origin_and_its_calibration(read):
    single = COUNTS.astype("f4") / 1024
    mirror = read(
        imagej(single, (2.048, 20.48), yunit="cm", vunit="\\u00B5m", xorigin=2, yorigin=1)
    )
    np.testing.assert_allclose(mirror.height, 1e-6 * np.nan_to_num(COUNTS) / 1024)
    np.testing.assert_allclose(mirror.x, (np.arange(7) - 2) * PIXEL)
    np.testing.assert_allclose(mirror.y, (np.arange(5) - 3) * PIXEL)
    counts = np.arange(35, dtype="u2").reshape(5, 7) ** 2 % 31
    mirror = read(imagej(counts, cf=1, c0=1, c1=2, c2=3, vunit="nm"))
    np.testing.assert_allclose(1e9 * mirror.height, 1 + 2 * counts + 3 * counts**2)
    with pytest.raises(RomhomError, match="calibration function 4"):
        read(imagej(counts, cf=4, c0=1, c1=2, vunit="nm"))


@pytest.mark.parametrize(
    ("dots", "unit", "pixel"),
    [
        *((dots, "inch", None) for dots in (240, 180, 220, 1200, 299.9994)),
        *((dots, "centimeter", None) for dots in (94.49, 118, 37.8, 1)),
        (254, "inch", 1e-4),
        (15.875, "inch", 1.6e-3),
        (100, "centimeter", 1e-4),
    ],
)
def test_a_resolution_for_printing_is_no_pixel_size(read, dots, unit, pixel):
    def write(path):
        write_tiff(path, resolution=(dots, dots), resolutionunit=unit)

    if pixel:
        assert np.diff(read(write, unit="nm").x) == pytest.approx(pixel)
    else:
        with pytest.raises(RomhomError, match="no pixel size"):
            read(write, unit="nm")


def test_gdal_gives_its_scale_and_unit(read):
    items = f'<Item role="scale">{COUNT * 1e9}</Item><Item role="unittype">nm</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]
    assert_is_the_surface(
        read(lambda path: write_tiff(path, COUNTS[::-1], extratags=tags), pixel_size=PIXEL)
    )


def test_fits_gives_its_reference_pixel_and_any_turn(read):
    mirror = read(lambda path: write_fits(path, CRPIX1=3, CRPIX2=2.5), **BARE)
    assert (mirror.x[2], mirror.y[1]) == (0, -PIXEL / 2)
    assert_is_the_surface(read(lambda path: write_fits(path, CRPIX1=1, CRPIX2=1), **BARE))
    quoted = read(lambda path: write_fits(path, CRPIX1="3", CRPIX2=2.5, CROTA2="0.0"), **BARE)
    np.testing.assert_array_equal(quoted.x, mirror.x)
    assert_is_the_surface(read(lambda path: write_fits(path, CRPIX1="", CDELT1=None), **BARE))
    with pytest.raises(RomhomError, match="CROTA2 is '45 deg'"):
        read(lambda path: write_fits(path, CROTA2="45 deg"), **BARE)
    with pytest.raises(RomhomError, match="CD1_2"):
        read(lambda path: write_fits(path, CD1_2=1e-3, CD2_1=-1e-3, CUNIT1="m"), **BARE)


@pytest.mark.parametrize("kept", [4, 5, 6])
def test_a_grid_sag_may_leave_the_zeros_off_its_header(read, kept):
    title, header, body = samples.zemax().split("\n", 2)
    short = f"{title}\n{' '.join(header.split()[:kept])}\n"
    for text in (body, body.replace(" 0 0 0 ", " 1e-6 2e-6 0 ")):
        np.testing.assert_allclose(read(short + text).height, np.nan_to_num(samples.HEIGHT))
    with pytest.raises(RomhomError, match="promises 5 × 7"):
        read(short + body.split("\n", 3)[-1])


def test_bare_values_below_four_numbers_are_refused_as_a_grid_sag(read):
    with pytest.raises(RomhomError, match=r"grid sag.* no unit"):
        read("3 2 1.5 1.5\n" + "0.25\n" * 6)


@pytest.mark.parametrize(("xy_unit", "size"), [("mm", 1e-3), ("inch", 0.0254), ("m", 1.0)])
def test_bare_scattered_points_take_their_unit(read, xy_unit, size):
    x, y = np.random.default_rng(0).uniform(-0.05, 0.05, (2, 500))
    points = table(values=np.c_[x / size, y / size, x + 2 * y])
    mirror = read(points, unit="nm", xy_unit=xy_unit, pixel_size=5e-3)
    plane = 1e-9 * (mirror.x + 2 * mirror.y[:, None]) * mirror.amplitude
    np.testing.assert_allclose(mirror.height, plane, rtol=0, atol=1e-20)
    assert np.diff(mirror.x) == pytest.approx(5e-3)


def test_odd_names_and_texts_are_no_damage(read, tmp_path):
    def latin(path):
        with h5py.File(path, "w") as file:
            file.create_dataset(b"H\xf6he", data=NANOMETRES).attrs[b"Ger\xe4t"] = 1

    def unquoted(path):
        write_fits(path, OBSERVER="someone")
        path.write_bytes(path.read_bytes().replace(b"'someone '", b"some one  "))

    names = "mode", "fp", "variables", "dimensions", "data", "shape"
    for content in (
        netcdf(NANOMETRES, names),
        lambda path: write_tiff(path, description="{ETM 8}", metadata=None),
        latin,
        unquoted,
    ):
        (tmp_path / "map").unlink(missing_ok=True)
        assert_is_the_surface(read(content, **BARE))
    latin(tmp_path / "open")
    with h5py.File(tmp_path / "open", "r+"):
        assert_is_the_surface(read_map(tmp_path / "open", **BARE))


def test_a_missing_filter_or_source_is_named(read, tmp_path):
    def filtered(path):
        with h5py.File(path, "w") as file:
            options = {"chunks": (5, 7), "compression": 32015, "allow_unknown_filter": True}
            file.create_dataset("h", (5, 7), "f8", **options).id.write_direct_chunk((0, 0), b"z")

    def virtual(path):
        layout = h5py.VirtualLayout((5, 7), "f8")
        layout[:] = h5py.VirtualSource("source.h5", "h", (5, 7))
        with h5py.File(path, "w") as file:
            file.create_virtual_dataset("h", layout)

    with pytest.raises(RomhomError, match=r"filter 32015.*lacks"):
        read(filtered, **BARE)
    with pytest.raises(RomhomError, match=r"lies in 'source\.h5'"):
        read(virtual, **BARE)
    hdf5(NANOMETRES)(tmp_path / "source.h5")
    assert_is_the_surface(read(virtual, **BARE))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the address space")
def test_too_little_memory_is_called_that(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", np.zeros((4000, 4000), "f4"))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("h", (4000, 4000), "f8", chunks=(50, 50))[0, 0] = 1
    (tmp_path / "c.txt").write_text(("1 " * 3000 + "\n") * 3000)
    script = """
import resource, sys, psutil
from romhom import RomhomError, read_map
resource.setrlimit(resource.RLIMIT_AS, [psutil.Process().memory_info().vms + 60 * 2**20] * 2)
for path in sys.argv[1:]:
    try:
        read_map(path, unit="nm", pixel_size=1e-4)
    except RomhomError as error:
        print(error)
"""
    said = subprocess.check_output([sys.executable, "-c", script, *tmp_path.iterdir()], text=True)
    assert said.count("too little free memory") == 3
