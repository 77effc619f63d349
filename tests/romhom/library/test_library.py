import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import pipeline
import romhom
from benchmarks.library import svd_rank
from pipeline.library import index_text
from pipeline.training import TrainingSpace
from pipeline.training.resolution import require_resolved
from pipeline.training.search import Search, as_interpolant
from romhom import BeamParameter, DirectQuadrature, Interpolant, ReducedQuadrature, RomhomError
from romhom._support.progress import Stages
from romhom.library import FOLDER, families, select
from romhom.modes import reach

SPECIFICATIONS = sorted(FOLDER.glob("*.toml"))


def synthetic_optic(diameter):
    x = np.linspace(-diameter / 2, diameter / 2, 601)
    return romhom.maps.roughness(x, x, rms=5e-9, seed=3).with_aperture(diameter / 2)


@pytest.mark.parametrize("path", SPECIFICATIONS, ids=lambda path: path.stem)
def test_each_file_holds_what_its_name_and_specification_say(path):
    interpolant = Interpolant.load(path.with_suffix(".h5"))
    spec = pipeline.BuildSpec.load(path)
    assert pipeline.BuildSpec.from_toml(interpolant.record.specification) == spec
    low, high = (round(100 * spot) for spot in interpolant.spot_range)
    name = f"order{interpolant.max_order}-spot{low}-{high}"
    if interpolant.max_offset:
        name += f"-offset{round(100 * interpolant.max_offset)}"
    if interpolant.max_chirp:
        name += f"-defocus{round(interpolant.max_chirp / np.pi)}"
    assert (path.stem, interpolant.half_width, interpolant.tolerance) == (name, 1, spec.tolerance)
    extremes = interpolant.coverage.extremes()
    hardest = extremes[: len(extremes) // 2][-1]  # The smallest q, with the most of all else.
    for case in (hardest, *interpolant.coverage.draw(2, np.random.default_rng(5))):
        assert interpolant.error(*case) < 10 * spec.tolerance


def test_the_index_lists_the_files_as_they_are():
    assert romhom.library.INDEX.read_text() == index_text()
    assert {each.name for each in families()} == {path.stem for path in SPECIFICATIONS}


def test_the_library_leaves_the_wheel_under_20_mb():
    assert 0 < sum(path.with_suffix(".h5").stat().st_size for path in SPECIFICATIONS) < 19e6


@pytest.mark.parametrize("name", ["order20-spot3-100", "order10-spot23-100-offset30-defocus6"])
def test_a_family_has_at_most_three_nodes_more_than_its_rank(name):
    (nodes,) = (each.nodes for each in families() if each.name == name)
    assert abs(nodes - svd_rank(pipeline.BuildSpec.load(FOLDER / f"{name}.toml"))) <= 3


@given(
    half_width=st.floats(1e-3, 1),
    fractions=st.tuples(st.floats(0.02, 1.2), st.floats(1, 3)),
    order=st.integers(0, 40),
    offset=st.just(0.0) | st.floats(1e-3, 1),
    fresnel_number=st.just(0.0) | st.floats(1e-3, 20),
    wavelength=st.floats(500e-9, 2e-6),
)
def test_what_is_selected_covers_what_was_asked(
    half_width, fractions, order, offset, fresnel_number, wavelength
):
    spots = np.cumprod(fractions) * half_width
    x0, defocus = offset * half_width, fresnel_number * wavelength / half_width**2
    try:
        found = select(
            spots, order, half_width, max_offset=x0, max_defocus=defocus, wavelength=wavelength
        )
    except RomhomError:
        reject()
    assert found.max_order >= order
    assert found.half_width * (1 + 1e-9) >= min(half_width, reach(order) * spots[1] + x0)
    assert (found.format_version == 1) == (x0 == defocus == 0)
    for spot, spot_out in (spots, spots[::-1]):
        q = 1 / complex(defocus, -wavelength / (np.pi * spot**2))
        beam, beam_out = BeamParameter.from_q(q, wavelength), BeamParameter(spot_out, 0, wavelength)
        assert found.in_range(beam, beam_out if defocus else None, -x0)


@pytest.mark.parametrize("half_width", [0.15, 0.16, 0.17])
@pytest.mark.parametrize("order", [10, 40])
def test_a_test_mass_is_covered_for_offset_and_defocus_at_once(half_width, order):
    found = select((0.04, 0.07), order, half_width, max_offset=0.04, max_defocus=2e-4)
    assert found.size < select((0.02, 0.07), order, half_width, max_defocus=1e-4).size


@pytest.mark.parametrize(("diameter", "wavelength"), [(0.0254, 1550e-9), (0.55, 2e-6)])
@pytest.mark.parametrize("order", [0, 3, 10, 20])
@pytest.mark.parametrize("fractions", [(0.03, 1.0), (0.04, 0.04), (0.2, 0.3), (0.8, 1.5)])
def test_any_optic_and_wavelength_needs_no_build(diameter, wavelength, order, fractions):
    mirror, spots = synthetic_optic(diameter), tuple(diameter / 2 * f for f in fractions)
    beams = [BeamParameter(spot, 0.0, wavelength) for spot in np.geomspace(*spots, 3)]
    ours = ReducedQuadrature(mirror, spot_range=spots, max_order=order)
    difference = ours.matrices(beams, max_order=order)
    difference -= DirectQuadrature(mirror).matrices(beams, max_order=order)
    assert np.abs(difference).max() < 1e-11


def test_a_narrower_range_or_a_lower_order_gets_fewer_nodes():
    sizes = [select(spots, 10, 1.0).size for spots in [(0.03, 1), (0.1, 1), (0.1, 0.12), (0.3, 1)]]
    assert sizes == sorted(set(sizes), reverse=True)
    assert select((0.1, 1), 5, 1.0).size < sizes[1] < select((0.1, 1), 20, 1.0).size


@pytest.mark.parametrize(
    ("spots", "order", "more"),
    [
        ((0.05, 0.05), 41, {}),
        ((0.001, 0.05), 1, {}),
        ((0.005, 0.03), 1, {"max_offset": 0.02}),
        ((0.03, 0.04), 2, {"max_offset": 0.01, "max_defocus": 4e-3, "wavelength": 2e-6}),
    ],
)
def test_outside_the_library_the_refusal_holds_a_specification_that_builds(spots, order, more):
    with pytest.raises(RomhomError, match="romhom build") as refusal:
        select(spots, order, 0.1, **more)
    spec = pipeline.BuildSpec.from_toml(str(refusal.value).split("\n\n", 1)[1])
    require_resolved(spec)
    space = TrainingSpace(spec)
    search = Search(space, seeded=True)
    search.validate(Stages(False))
    built = as_interpolant(space, search.basis, search.tolerance)
    assert (built.max_order, built.half_width, built.tolerance) == (order, 0.1, 1e-12)
    assert built.spot_range == pytest.approx(spots)
    assert built.max_offset == more.get("max_offset", 0)
    assert built.max_chirp == pytest.approx(np.pi * more.get("max_defocus", 0) / 2e-6)


@pytest.mark.parametrize(
    ("order", "more"), [(101, {}), (10, {"max_offset": 40}), (10, {"max_defocus": 1})]
)
def test_beyond_any_build_the_refusal_names_the_direct_sum_instead(order, more):
    with pytest.raises(RomhomError, match=r"Check the units.*DirectQuadrature\.$"):
        select((0.04, 0.07), order, 0.16, **more)


@pytest.mark.parametrize("name", ["max_offset", "max_defocus"])
@pytest.mark.parametrize("value", [-1e-3, np.nan, "1 mm", None])
def test_an_impossible_offset_or_defocus_is_refused(name, value):
    with pytest.raises(RomhomError, match=name):
        select((0.04, 0.07), 4, 0.16, **{name: value})


def test_scaled_interpolants_interpolate_as_their_saved_copies_do(tmp_path):
    scaled = select((0.04, 0.07), 6, 0.16, max_offset=0.04, max_defocus=2e-4).scaled(0.3)
    scaled.save(tmp_path / "scaled.h5")
    copy, x = Interpolant.load(tmp_path / "scaled.h5"), np.linspace(-0.05, 0.05, 77)
    assert copy.coverage == scaled.coverage
    np.testing.assert_allclose(scaled.basis_at(x), copy.basis_at(x), atol=1e-13)


@pytest.mark.parametrize("spots", [0.05, (0.05,), (0.06, 0.05), (0, 1), (np.nan, 1), "ab"])
def test_an_impossible_range_is_refused(spots):
    with pytest.raises(RomhomError, match="spot"):
        select(spots, 4, 1.0)
