"""Exports of finite-element programs and profilometers, all synthetic."""

import numpy as np
import pytest

from romhom import RomhomError, RomhomWarning
from tests.romhom.maps import samples
from tests.romhom.maps.samples import assert_is_the_surface, table

NODE, X, Y, RISE = samples.points().T
FLAT, CURVED, OTHER = 0 * X + 200, (X**2 + Y**2) / 4490, np.cos(NODE)
SEPARATORS = pytest.mark.parametrize("separator", [" ", "    ", ",", "\t"])


def export(columns, separator=","):
    columns = {"x (mm)": X, "y (mm)": Y} | columns
    rows = table(separator, values=np.column_stack(list(columns.values())))
    return f"% Model: mass.mph\n% {separator.join(columns)}\n{rows}"


@SEPARATORS
@pytest.mark.parametrize(
    "heading",
    ["w (nm) @ t=600", "w (nm) @ t=600, P=0.5", "real(w) (nm) @ 2: freq=8100", "solid.uZ (nm)"],
)
def test_the_displacement_of_a_flat_face_is_found(read, heading, separator):
    assert_is_the_surface(read(export({"z": FLAT, heading: RISE}, separator)))


def test_sideways_components_and_other_quantities_are_passed_over(read):
    others = {"z": FLAT, "u (nm)": OTHER, "v (nm)": OTHER, "T (K)": OTHER}
    assert_is_the_surface(read(export(others | {"w (nm)": RISE})))


@SEPARATORS
@pytest.mark.parametrize("heading", ["w (nm) @ t=600", "Verschiebung (nm)", "lift", "u (nm)"])
def test_a_curved_face_is_refused_until_its_displacement_is_named(read, heading, separator):
    content = export({"z (mm)": CURVED, heading: RISE}, separator)
    with pytest.raises(RomhomError, match=r"leaves open.*columns="):
        read(content, unit="nm")
    for column in (heading, heading.split()[0], 4):
        assert_is_the_surface(read(content, columns=("x", "y", column), unit="nm"))


@pytest.mark.parametrize("column", [{"w (nm)": 0 * X}, {"T (K)": OTHER}])
def test_the_z_of_a_face_is_no_height_for_want_of_a_displacement(read, column):
    with pytest.raises(RomhomError, match="leaves open"):
        read(export({"z (mm)": CURVED} | column))


@SEPARATORS
def test_one_of_several_solutions_is_chosen_by_its_whole_heading(read, separator):
    content = export({"w (nm) @ t=0": 0 * X, "w (nm) @ t=600": RISE}, separator)
    for columns in (None, ("x", "y", "w"), ("x", "y", "w (nm) @ t=60")):
        with pytest.raises(RomhomError, match="columns="):
            read(content, columns=columns)
    assert_is_the_surface(read(content, columns=("x", "y", "w (nm) @ t=600")))


def test_a_total_displacement_draws_a_warning(read):
    with pytest.warns(RomhomWarning, match="without its sign"):
        read(export({"z": FLAT, "Total Deformation (nm)": abs(RISE)}))


@pytest.mark.parametrize("count", [1, 6])
def test_complex_displacements_are_refused_as_that(read, count):
    rows = [f"{x} {y}" + " 1.5E-9-2E-12i" * count for x, y in zip(X, Y, strict=True)]
    with pytest.raises(RomhomError, match=r"line 1 has the complex number.*real part"):
        read("\n".join(rows))


def test_positions_in_radii_need_the_radius(read):
    rows = table(",", values=np.column_stack([X / 170, Y / 170, RISE]))
    content = f"x (radii),y (radii),rise (nm)\n{rows}"
    with pytest.raises(RomhomError, match=r"'radii'.*xy_unit="):
        read(content)
    assert_is_the_surface(read(content, xy_unit=0.17))


def test_a_line_scan_is_called_a_profile_whatever_its_empty_columns(read):
    with pytest.raises(RomhomError, match="like a profile"):
        read("".join(f"{k / 8},{np.sin(k)},,,\n" for k in range(99)))


@pytest.mark.parametrize(
    ("unit", "line", "stored"),
    [
        ("rad", "height conversion factor (-> m)=2e-007", 1 / 200),
        ("rad", "Height conversion factor: 0.2 um", 1 / 200),
        ("m", "height conversion factor (-> m)=2e-007", 1e-9),
        ("nm", "height conversion factor (-> m)=1e-9", 1),
    ],
)
def test_a_conversion_factor_turns_radians_into_heights(read, unit, line, stored):
    header = f"h=5 w=7\npixel size={samples.PIXEL} m\ndata unit={unit}\n{line}\n"
    assert_is_the_surface(read(header + table(values=samples.NANOMETRES * stored)))


@pytest.mark.parametrize("line", ["(-> m)=2e-7", "=3", "(-> m)=0"])
def test_a_conversion_factor_that_leaves_doubt_is_refused(read, line):
    with pytest.raises(RomhomError, match="conversion factor"):
        read(f"unit=nm\nheight conversion factor {line}\n{table()}", **samples.BARE)


def test_a_calibration_line_gives_the_pixel_size(read):
    header = f'"XY Calibration","{samples.PIXEL * 1e9}","nm"\n"Unit","nm"\n\n"Height"\n'
    assert_is_the_surface(read(header + table(",")))
