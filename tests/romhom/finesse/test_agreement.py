"""The plug-in against stock Finesse. An unexpected warning, as of a fall-back, fails a test."""

import numpy as np
import pytest
from finesse.analysis.actions import FrequencyResponse, Noxaxis, RunLocks, Series, Xaxis
from finesse.detectors import MapOPDDetector
from finesse.knm import Map

import romhom
from benchmarks.plugin import arm, real_mirrors
from tests.romhom.finesse.models import (
    ELEMENTS,
    assert_as_stock,
    coupled_cavity,
    detectors,
    distance,
    lone_element,
    parsed,
    rough_map,
    surface,
)

CURVATURE = "xaxis(ETM.Rcx, lin, 4.5, 6, 3)"


def test_arm_with_etm08_and_itm04_swept_in_curvature(shared_data):
    model = arm(*real_mirrors(shared_data / "maps"), max_order=6)
    assert_as_stock(model, "xaxis(ETM.Rcx, lin, 2150, 2350, 2)")


@pytest.mark.parametrize("action", [None, CURVATURE, "xaxis(ETM.phi, lin, -1, 1, 4)"])
def test_coupled_cavity_lit_through_a_mapped_substrate(action):
    assert_as_stock(coupled_cavity(), action)


@pytest.mark.parametrize("zero_k00", [True, False])
@pytest.mark.parametrize("bayer_helms_first", [False, True])
@pytest.mark.parametrize("kind", ELEMENTS)
def test_every_path_of_an_element_with_an_asymmetric_map(kind, bayer_helms_first, zero_k00):
    model = lone_element(kind)
    model.X.knm_apply_bayer_helms_first = bayer_helms_first
    model.phase_config(zero_k00=zero_k00)
    assert_as_stock(model)


@pytest.mark.parametrize(
    ("kind", "action"),
    [
        ("mirror", "xaxis(X.xbeta, lin, 0, 1e-4, 2)"),
        ("mirror", "x2axis(X.ybeta, lin, -1e-4, 1e-4, 2, s1.L, lin, 1, 3, 1)"),
        ("beam splitter", "xaxis(X.ybeta, lin, 0, 1e-4, 2)"),
        ("beam splitter", "xaxis(s1.L, lin, 1, 3, 2)"),
        ("lens", "xaxis(g1.w0x, lin, 0.8e-3, 1.1e-3, 2)"),
    ],
)
def test_tilts_and_beams_that_are_swept(kind, action):
    assert_as_stock(lone_element(kind), action)


def test_tilted_mirror_in_a_cavity():
    assert_as_stock(coupled_cavity(), "xaxis(ETM.xbeta, lin, -2e-5, 2e-5, 4)")


def test_lock_finds_the_same_tuning_and_leaves_it_on_the_model():
    def read(solution):
        return {"tuning": solution["run locks"].control_signals[0, 0], **detectors(solution["end"])}

    model = coupled_cavity()
    model.parse("pd1 error PRM.p1.o 20M 90\nlock hold error ETM.phi 0.5 1e-12")
    model.ETM.phi = 0.01
    slope = np.diff(model.run("xaxis(ETM.phi, lin, -0.01, 0.01, 1)")["error"]).item() / 0.02
    model.hold.gain = -1 / slope
    action = Series(RunLocks(display_progress=False), Noxaxis(name="end"))
    stock = model.deepcopy()
    stock.run(action)
    assert_as_stock(model, action, lambda s: {k: v for k, v in read(s).items() if k != "error"})
    assert model.ETM.phi.value == pytest.approx(stock.ETM.phi.value, rel=1e-9)
    assert abs(model.ETM.phi.value - 0.01) > 1e-4


def test_frequency_response():
    model = coupled_cavity()
    model.parse("fsig(1)\nreadout_rf REFL PRM.p1.o f=20M\nfree_mass mass ETM.mech mass=1e-3")
    inputs = ["ETM.mech.z", "ITM.mech.yaw", "L.amp"]
    action = FrequencyResponse(np.geomspace(1, 1e6, 5), inputs, ["REFL.I", "REFL.Q"])
    assert_as_stock(model, action, lambda s: {name: s["REFL.I", name] for name in inputs})


@pytest.mark.parametrize("action", [None, CURVATURE, "xaxis(fsig, log, 10, 1e6, 2)"])
def test_quantum_noise_in_a_cavity(action):
    model = coupled_cavity()
    model.ETM.surface_map = Map(*surface()[:3], amplitude=0.98 * surface()[3])
    model.parse("fsig(1k)\nqnoised noise PRM.p1.o")
    assert_as_stock(model, action, lambda solution: {"noise": solution["noise"]})


@pytest.mark.parametrize("kind", ["beam splitter", "lens"])
def test_quantum_noise_of_an_elements_scattering_loss(kind):
    model = lone_element(kind)
    model.parse("fsig(1k)\nqnoised front X.p1.o\nqnoised back X.p2.o")
    action = "xaxis(s1.L, lin, 1, 3, 1)"
    assert_as_stock(model, action, lambda solution: {k: solution[k] for k in ("front", "back")})


@pytest.mark.parametrize(
    "selection",
    [
        {"maxtem": 0},
        {"modes": "even", "maxtem": 4},
        {"modes": "x", "maxtem": 5},
        {"modes": "odd", "maxtem": 3},
        {"modes": [(0, 0), (3, 3), (0, 1)]},
    ],
    ids=str,
)
def test_selected_modes(selection):
    model = coupled_cavity()
    model.modes(**selection)
    assert_as_stock(model, CURVATURE)


def test_another_wavelength():
    model = coupled_cavity()
    model.lambda0 = 1550e-9
    assert_as_stock(model, CURVATURE)


def test_sweep_over_a_wide_range_of_spot_sizes():
    model = lone_element("mirror")
    with pytest.warns(romhom.RomhomWarning, match="on a map 0.0065 m wide"):
        assert_as_stock(model, "xaxis(s1.L, log, 1, 100, 6)")


@pytest.mark.filterwarnings("ignore::finesse.warnings.CavityUnstableWarning")
@pytest.mark.parametrize("gauss", ["", "gauss input L.p1.o w0=1e-3 z=0"])
def test_sweep_through_an_unstable_cavity(gauss):
    model = coupled_cavity()
    model.parse(gauss)
    action = "xaxis(ETM.Rcx, lin, 5, -4, 3)"
    stock = np.ma.asarray(model.run(action)["circulating"])
    ours = np.ma.asarray(romhom.finesse.run(model, action)["circulating"])
    assert np.ma.is_masked(stock) == (not gauss)
    np.testing.assert_allclose(ours.filled(0), stock.filled(0), rtol=1e-9)


def test_one_map_on_two_mirrors():
    model = coupled_cavity()
    model.ETM.surface_map = model.ITM.surface_map
    assert_as_stock(model, CURVATURE)


def test_mask_of_booleans():
    x, y, _, amplitude = surface()
    model = coupled_cavity()
    model.ETM.surface_map = Map(x, y, amplitude=amplitude > 0)
    assert_as_stock(model)


def test_detectors_see_the_matrices_and_the_map():
    model = coupled_cavity()
    model.parse("knmd front ITM 11\nknmd through ITM 21")
    assert_as_stock(model, CURVATURE)
    model.add(MapOPDDetector("height", "ETM.surface_map"))
    assert np.array_equal(romhom.finesse.run(model)["height"].squeeze(), surface(2)[2])


def test_function_of_fixed_parameters_with_tilt_and_curvature_removed():
    x, y, height, amplitude = surface()
    model = lone_element("mirror")
    model.X.surface_map = Map(
        x,
        y,
        opd=lambda _, model, sim: height * model.L2.P.value,
        amplitude=lambda _, model: amplitude,
        auto_remove_tilts=True,
        auto_remove_curvatures=True,
    )
    assert_as_stock(model, "xaxis(s1.L, lin, 1, 3, 2)")


def test_parallel_actions_are_accelerated_too(monkeypatch):
    def read(solution):
        return {i: branch["reflected"] for i, branch in enumerate(solution.children)}

    weighted, matrix = set(), romhom.ReducedQuadrature.matrix

    def spy(self, *arguments, **keywords):
        weighted.add(self)
        return matrix(self, *arguments, **keywords)

    monkeypatch.setattr(romhom.ReducedQuadrature, "matrix", spy)
    assert_as_stock(coupled_cavity(), f"parallel({CURVATURE}, noxaxis())", read)
    assert weighted


def test_plane_waves_ignore_the_map_as_in_finesse():
    model = parsed("l L\nm M R=0.5 T=0.5\nlink(L, M)\npd power M.p1.o")
    model.M.surface_map = rough_map()
    assert romhom.finesse.run(model)["power"] == model.run()["power"] == pytest.approx(0.5)


def test_stored_action_is_the_default():
    model = coupled_cavity()
    model.analysis = Xaxis("ETM.phi", "lin", 0, 1, 3)
    ours, stock = romhom.finesse.run(model), model.run()
    assert type(ours) is type(stock)
    assert ours["circulating"].shape == (4,)
    assert distance(detectors(ours), detectors(stock)) < 1e-9
