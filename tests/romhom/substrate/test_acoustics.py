import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.special import jn_zeros

from romhom import MirrorMap
from romhom.substrate import FUSED_SILICA, AcousticMode, Substrate
from romhom.substrate.acoustics import harmonic_modes
from romhom.substrate.line import Line

SHEAR_SPEED = (72e9 / (2 * 1.17) / 2202) ** 0.5


@pytest.fixture(scope="module")
def lowest(mass, axis):
    return mass.acoustic_modes(axis, axis, max_frequency=10e3)


@pytest.fixture(scope="module")
def every(mass):
    x = np.linspace(-0.17, 0.17, 21)
    return mass.acoustic_modes(x, x, max_frequency=100e3)


def test_the_lowest_modes_come_in_order_with_both_of_a_doublet(lowest):
    frequencies = [5929, 5929, 8094, 8196, 8196, 9150, 9150, 9345.3]
    assert [mode.frequency for mode in lowest[:8]] == pytest.approx(frequencies, rel=1e-4)
    assert [mode.harmonic for mode in lowest[:8]] == [2, 2, 0, 2, 2, 1, 1, 0]
    cosine, sine = (mode.surface.height for mode in lowest[:2])
    assert cosine == pytest.approx(-cosine.T, abs=1e-12)
    assert sine == pytest.approx(sine.T, abs=1e-12)


def test_frequencies_and_surfaces_per_mass_agree_with_three_dimensions(lowest, solid):
    from benchmarks.solid import factorised

    inertia, shift = 2202 * sparse.block_diag([solid.mass] * 3), 1e8
    inverse = LinearOperator(
        inertia.shape, factorised(solid.stiffness + shift * inertia), dtype=float
    )
    start = np.random.default_rng(0).normal(size=inertia.shape[0])
    values, shapes = eigsh(
        solid.stiffness, 6 + len(lowest), inertia, -shift, v0=start, OPinv=inverse
    )
    frequencies = np.sqrt(values[6:]) / (2 * np.pi)
    assert [mode.frequency for mode in lowest] == pytest.approx(frequencies, rel=2e-3)

    # The sum of squares over a doublet is the same however a solver turns it.
    rises = solid.probes @ shapes.reshape(3, -1, len(values))[2, solid.columns[:, 0], 6:]
    ours = np.array([m.surface.height[solid.inside] ** 2 / m.modal_mass for m in lowest]).T
    for group in ([0, 1], [2], [3, 4], [5, 6], [8, 9]):
        theirs = np.square(rises[:, group]).sum(axis=1)
        assert ours[:, group].sum(axis=1) == pytest.approx(theirs, abs=0.02 * theirs.max())


def test_all_torsional_modes_match_their_closed_form(every):
    wavenumbers = np.hypot.outer(np.r_[0, jn_zeros(2, 12)] / 0.17, np.arange(13) * np.pi / 0.2)
    exact = np.sort(SHEAR_SPEED * wavenumbers.ravel() / (2 * np.pi))[1:]
    still = [m.frequency for m in every if m.harmonic == 0 and not m.surface.height.any()]
    assert still == pytest.approx(exact[exact < 100e3], rel=2e-5)


@pytest.mark.parametrize("harmonic", [1, 13, 29, 32])
def test_a_finer_mesh_finds_no_more_modes_up_to_100_khz(mass, every, harmonic):
    lines = Line([0, 0.1, 0.17], 13, radial=True), Line([0, 0.1], 16)
    finer = sorted(frequency for frequency, _ in harmonic_modes(mass, *lines, harmonic, 100e3))
    ours = [mode.frequency for mode in every if mode.harmonic == harmonic]
    assert ours == pytest.approx(np.repeat(finer, 2), rel=1e-4)


def test_the_count_of_modes_follows_weyls_law(every):
    # With the term for a free surface, of Dupuis, Mazo and Onsager.
    t, p, f = SHEAR_SPEED, SHEAR_SPEED * (2 * 0.83 / 0.66) ** 0.5, 100e3
    volume, area = np.pi * 0.17**2 * 0.2, 2 * np.pi * 0.17 * 0.37
    bulk = 4 * np.pi / 3 * volume * f**3 * (2 / t**3 + 1 / p**3)
    faces = np.pi / 4 * area * f**2 * (2 * t**4 - 3 * t**2 * p**2 + 3 * p**4)
    assert len(every) == pytest.approx(bulk + faces / (t**2 * p**2 * (p**2 - t**2)), rel=0.01)
    assert max(Counter(mode.frequency for mode in every).values()) == 2


def test_a_thin_plate_rings_as_kirchhoffs(axis):
    pytest.importorskip("skfem")
    plate = Substrate(0.1, 0.001, replace(FUSED_SILICA, poisson=0.3))
    speed = 0.001 * (72e9 / (12 * 2202 * (1 - 0.3**2))) ** 0.5
    found = [
        2 * np.pi * m.frequency * 0.1**2 / speed for m in plate.acoustic_modes(axis, axis, 700)
    ]
    assert found[:5] == pytest.approx([5.358, 5.358, 9.003, 12.44, 12.44], rel=4e-3)


def test_a_mode_is_a_value_whichever_solver_found_it(mass, lowest, axis):
    mode = lowest[2]
    assert not mass.acoustic_modes(axis, axis, max_frequency=5e3)
    for other in replace(mode, frequency=8100), pickle.loads(pickle.dumps(mode)):
        assert np.array_equal(other.surface.height, mode.surface.height)
    shape = MirrorMap(axis, axis, height=np.outer(axis, axis))
    own = AcousticMode(frequency=15538, surface=shape, modal_mass=40)
    assert own.surface is shape
    assert repr(own) == "<AcousticMode: 15,538.0 Hz; 40 kg>"
