import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import Stefan_Boltzmann
from scipy.special import erfc, exp1, j0

from romhom import RomhomError
from romhom.substrate import FUSED_SILICA, Heat, PointAbsorber, RingHeater, Substrate

SILICA = FUSED_SILICA
CAPACITY = SILICA.density * SILICA.specific_heat
DIFFUSIVITY = SILICA.conductivity / CAPACITY
RING = RingHeater(1.0, from_back=(0.02, 0.04))


def apart(ours, theirs, where):
    """Return the largest difference, as a share of the depth of `theirs`."""
    return abs(ours - theirs)[where].max() / np.ptp(theirs[where])


def maps_apart(ours, theirs):
    on_face = theirs.lens.amplitude > 0
    pairs = (ours.surface, theirs.surface), (ours.lens, theirs.lens)
    return max(apart(a.height, b.height, on_face) for a, b in pairs)


def sags(mirror, column):
    """Return the nanometres at a pixel over those 50 mm to either side, along x and along y."""
    lines = mirror.height[85, column - 25 : column + 26], mirror.height[60:111, column]
    return [1e9 * (line[25] - (line[0] + line[50]) / 2) for line in lines]


@pytest.mark.parametrize(
    ("seconds", "centred", "offset"),
    [
        (60, (51.2, 5.97), (51.26, 51.26, 5.98, 5.97)),
        (600, (279.2, 24.9), (279.3, 279.3, 24.94, 24.91)),
        (3600, (471.1, 37.6), (470.5, 471.1, 37.66, 37.61)),
        (math.inf, (523.4, 40.5), (522.5, 523.9, 40.6, 40.6)),
    ],
)
def test_a_beam_gives_the_sags_of_other_finite_elements(cold, beam, seconds, centred, offset):
    state = cold.after(seconds, Heat(beam()))
    found = sags(state.lens, 85) + sags(state.surface, 85)
    assert found == pytest.approx(np.repeat(centred, 2), rel=2e-3)
    state = cold.after(seconds, Heat(beam(at=(0.03, 0))))
    assert sags(state.lens, 100) + sags(state.surface, 100) == pytest.approx(offset, rel=1e-3)


@pytest.mark.parametrize(
    ("ring", "spot", "microdioptres"),
    [(None, 0.053, (297.5, -46.7)), (None, 0.062, (210.6, -33.7)), (RING, 0.053, (-12.18, 1.736))],
)
def test_steady_curvatures_per_watt(cold, beam, ring, spot, microdioptres):
    state = cold.after(math.inf, Heat(ring=ring) if ring else Heat(beam(spot)))
    found = -2e6 * state.lens.fit(spot).curvature, 4e6 * state.surface.fit(spot).curvature
    assert found == pytest.approx(microdioptres, rel=2e-3)


def test_a_steady_centred_beam_agrees_with_hello_and_vinet(cold, beam, axis):
    series = pytest.importorskip("finesse.thermal.hello_vinet")
    from finesse.materials import Material

    silica = Material(5.5e-7, 1.45, 8.6e-6, 1.38, 0.91, 0.17, 72e9, 2202, 772, 293.15)
    r, case = axis[85:], (0.17, 0.2, 0.053, silica)
    coating, bulk = (cold.after(math.inf, load) for load in (Heat(beam()), Heat(bulk=beam() / 0.2)))
    for state, lens in zip((coating, bulk), series.thermal_lenses_HG00(r, *case), strict=True):
        assert state.lens.height[85, 85:] == pytest.approx(lens, rel=2e-4)
    front = series.substrate_temperatures_HG00(r, np.array([0.1]), *case, s_max=20)[0][0]
    assert coating.temperature[85, 85:] == pytest.approx(front, rel=2e-4)
    # Their surface meets the barrel's condition only in the mean, so it holds under the beam.
    theirs = abs(series.surface_deformation_coating_heating_HG00(r, *case))
    ours = coating.surface.height[85, 85:]
    assert ours[0] - ours[25] == pytest.approx(abs(theirs[0] - theirs[25]), rel=0.01)


def test_any_load_agrees_with_three_dimensions_in_piston_and_tilt_too(cold, beam, solid):
    face = beam(0.07, at=(0.06, -0.03)) + 0.5 * beam(0.06, at=(-0.02, 0.05))
    surface, lens = solid.maps(solid.stepper(math.inf)(None, solid.load(face)))
    state = cold.after(math.inf, Heat(face))
    assert apart(state.surface.height, surface, solid.inside) < 5e-3
    assert apart(state.lens.height, lens, solid.inside) < 5e-3


@pytest.mark.parametrize("thickness", [0.002, 0.2, 1.7])
def test_an_even_warming_swells_the_body_about_its_centre(axis, thickness):
    pytest.importorskip("skfem")
    cold = Substrate(0.17, thickness, replace(SILICA, emissivity=0)).cold(axis, axis)
    state = cold.after(10.0, Heat(bulk=np.full((171, 171), CAPACITY / 10)))
    on_face = state.lens.amplitude > 0
    assert state.temperature[on_face] == pytest.approx(1, rel=1e-4)
    assert state.surface.height[on_face] == pytest.approx(5.5e-7 * thickness / 2, rel=1e-4, abs=0)


@pytest.fixture(scope="module")
def everything(beam):
    """A load of 1 + 0.2 + 1 + 0.3 W."""
    return Heat(beam(at=(0.03, 0.01)), beam(0.04), RING, [PointAbsorber(0.3, 0.018, -0.011, 2e-3)])


def test_without_radiation_all_energy_stays(everything, axis):
    pytest.importorskip("skfem")
    cold = Substrate(0.17, 0.2, replace(SILICA, emissivity=0)).cold(axis, axis)
    mixed = cold.after(600.0, everything).after(1e7)
    kelvins = 2.5 * 600 / (cold.substrate.mass * SILICA.specific_heat)
    assert mixed.temperature[mixed.lens.amplitude > 0] == pytest.approx(kelvins, rel=1e-6)


def test_a_steady_substrate_radiates_what_it_absorbs(everything, axis):
    pytest.importorskip("skfem")
    conductor = Substrate(0.17, 0.2, replace(SILICA, conductivity=1e5), surroundings=300)
    state = conductor.cold(axis, axis).after(math.inf, everything)
    per_kelvin = 2 * np.pi * 0.17 * (0.17 + 0.2) * 4 * 0.91 * Stefan_Boltzmann * 300**3
    assert per_kelvin * state.temperature[85, 20] == pytest.approx(2.5, rel=1e-4)


def test_two_short_steps_are_one_long_one(cold, everything):
    first = cold.after(100.0, everything)
    before = first.lens.height.copy()
    assert maps_apart(first.after(500.0, everything), cold.after(600.0, everything)) < 1e-12
    assert maps_apart(first.after(1e9, everything), first.after(math.inf, everything)) < 1e-12
    assert np.array_equal(first.after(0, everything).lens.height, before)
    assert first.after(500, everything).time == 600
    assert not cold.surface.height.any()


def test_cooling_mirrors_warming(cold, everything):
    steady = cold.after(math.inf, everything)
    cooled, warmed = steady.after(900.0), cold.after(900.0, everything)
    assert (cooled.surface * warmed.surface).height == pytest.approx(
        steady.surface.height, 1e-10, 0
    )
    assert not steady.after(math.inf).lens.height.any()


def test_loads_add(cold, everything):
    other = Heat(everything.face[::-1], ring=RingHeater(2, (0.1, 0.2)), points=everything.points)
    both = cold.after(600.0, everything + other).lens
    each = cold.after(600.0, everything).lens * cold.after(600.0, other).lens
    assert apart(both.height, each.height, both.amplitude > 0) < 1e-4


def test_a_state_survives_the_trip_to_a_worker(cold, everything):
    state = cold.after(60.0, everything)
    copy = pickle.loads(pickle.dumps(state))
    assert maps_apart(copy.after(60.0, everything), state.after(60.0, everything)) == 0


def test_the_pixels_may_be_uneven_and_cover_part_of_the_face(mass, cold, beam, axis):
    columns, rows = np.r_[15:60:2, 60:130, 130:171:2], np.arange(20, 150)
    x, y = axis[columns], axis[rows]
    part = mass.cold(x, y).after(600.0, Heat(beam(0.04, (0.02, -0.01), x, y))).lens
    whole = cold.after(600.0, Heat(beam(0.04, (0.02, -0.01)))).lens
    assert apart(part.height, whole.height[np.ix_(rows, columns)], part.amplitude > 0) < 1e-3


def half_space_lens(r, spot, seconds):
    """Per watt. A face that does not radiate leaves ∫T dz to diffuse in two dimensions."""
    spread = exp1(2 * r**2 / (spot**2 + 8 * DIFFUSIVITY * seconds)) - exp1(2 * r**2 / spot**2)
    return SILICA.dn_dt / (4 * np.pi * SILICA.conductivity) * spread


@pytest.mark.parametrize(("spot", "at", "reach"), [(1e-3, 0, 0.01), (6e-3, 0.05, 0.08)])
def test_a_narrow_beam_is_followed(mass, beam, spot, at, reach):
    x = np.linspace(-reach, reach, 200)
    lens = mass.cold(x, x).after(10.0, Heat(0.1 * beam(spot, (at, 0), x, x))).lens.height
    r = np.hypot(x - at, x[:, None])
    assert apart(lens, 0.1 * half_space_lens(r, spot, 10), r > 0) < 0.01


def test_a_centred_absorber_gives_the_steps_of_a_fine_mesh(mass):
    x = np.array([-0.05, 0, 0.001, 0.01, 0.05])
    state = mass.cold(x, x).after(math.inf, Heat(points=[PointAbsorber(1.0, 0, 0, 1e-4)]))
    assert -1e9 * np.diff(state.surface.height[1, 2:]) == pytest.approx([168.5, 110.6], rel=1e-3)


@pytest.mark.parametrize("at", [(0.0, 0.0), (0.0003, -0.0009), (0.001, 0.001)])
def test_the_pixels_around_an_absorber_hold_their_means(mass, at):
    load, x = Heat(points=PointAbsorber(0.01, *at, 5e-5)), np.linspace(-0.004, 0.004, 5)
    nodes, _ = np.polynomial.legendre.leggauss(2)
    fine = (np.linspace(-0.005, 0.005, 401)[1::2, None] + 2.5e-5 * nodes).ravel()  # Uneven.
    coarse, sampled = (mass.cold(axis, axis).after(math.inf, load) for axis in (x, fine))
    means = sampled.surface.height.reshape(5, 80, 5, 80).mean(axis=(1, 3))
    assert apart(coarse.surface.height, means, means > 0) < 2e-3


def test_loads_add_and_scale(cold, everything):
    whole = cold.after(60.0, everything).lens.height
    parts = sum([np.float64(0.5) * everything, everything / 4, everything * 1])
    assert cold.after(60.0, parts).lens.height == pytest.approx(1.75 * whole, rel=1e-9, abs=1e-18)
    with pytest.raises(RomhomError, match="factor of a Heat is -1"):
        everything * -1


@pytest.mark.parametrize("seconds", [0.01, 1.0, 30.0])
def test_an_absorber_starts_as_on_a_half_space(axis, seconds):
    pytest.importorskip("skfem")
    r = np.geomspace(1e-5, 0.02, 12)
    cold = Substrate(0.17, 0.2, replace(SILICA, emissivity=0)).cold(0.03 + r, [-0.021, -0.02])
    state = cold.after(seconds, Heat(points=PointAbsorber(1.0, 0.03, -0.02, 1e-4)))
    assert apart(state.lens.height[1], half_space_lens(r, 1e-4, seconds), r > 0) < 2e-3

    # The rise is 2(1 + ν)α·∫T·exp(−kz) dz at each wavenumber k.
    k = np.arange(0.5, 1e5)
    s = k * np.sqrt(DIFFUSIVITY * seconds)
    growth = 1 + (2 * s**2 - 1) * erfc(s) - 2 * s * np.exp(-(s**2)) / np.sqrt(np.pi)
    scale = SILICA.expansion * (1 + SILICA.poisson) / (2 * np.pi * SILICA.conductivity)
    rise = scale * j0(np.outer(r, k)) @ (growth * np.exp(-((k * 1e-4) ** 2) / 8) / k)
    ours = state.surface.height[1]
    assert apart(ours - ours[-1], rise - rise[-1], r > 0) < 2e-3


@pytest.mark.parametrize("seconds", [600.0, math.inf])
def test_a_wide_absorber_is_the_same_heat_on_pixels(cold, beam, seconds):
    point = cold.after(seconds, Heat(points=PointAbsorber(1.0, 0.05, -0.04, 0.018)))
    assert maps_apart(point, cold.after(seconds, Heat(beam(0.018, (0.05, -0.04))))) < 2e-3
