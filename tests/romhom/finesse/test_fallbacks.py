"""Unusual maps and beams: the answer is still Finesse's, with at most one warning a run."""

from contextlib import contextmanager
from dataclasses import replace

import finesse
import numpy as np
import pytest
from distributed import Client
from finesse.components import Mirror
from finesse.knm import Map

import pipeline
import romhom
from romhom import RomhomWarning, UndersampledWarning
from romhom.beams import BeamRange
from romhom.finesse.optics import scattering
from tests.romhom.finesse.models import (
    ELEMENTS,
    assert_as_stock,
    coupled_cavity,
    detectors,
    distance,
    lone_element,
    parsed,
    rough_map,
    single_runs,
    surface,
)

CURVATURE = "xaxis(ETM.Rcx, lin, 4.5, 6, 3)"


@contextmanager
def told_once(words, category=RomhomWarning, runs=2):
    with pytest.warns(category, match=words) as caught:
        yield
    assert sum(issubclass(each.category, RomhomWarning) for each in caught) == runs


def test_map_of_a_changing_parameter():
    x, y, height, amplitude = surface()
    model = coupled_cavity()
    heated = Map(x, y, lambda _, model, sim: height * model.L.P.value, amplitude)
    heated.parameter_dependencies.add(model.L.P)
    model.ETM.surface_map = heated
    assert_as_stock(model, "xaxis(L.P, lin, 1, 3, 2)")
    assert_as_stock(model, "x2axis(ETM.Rcx, lin, 4.5, 6, 1, L.P, lin, 1, 3, 1)")
    assert_as_stock(model, CURVATURE)


class Scaled(Map):
    def get_z(self, *arguments):
        return 0.9 * super().get_z(*arguments)


def odd_maps():
    x, y, height, amplitude = surface()
    return {
        "own field": Scaled(x, y, height, amplitude),
        "equal steps": Map(x + 2 * x**2, y, height, amplitude),
        "ascend": Map(x, y[::-1], height, amplitude),
        "complex": Map(x, y, height, amplitude * np.exp(20j * x)),
    }


@pytest.mark.parametrize("reason", odd_maps())
def test_unusual_map_is_left_to_finesse(reason):
    model = coupled_cavity()
    model.ETM.surface_map = odd_maps()[reason]
    with told_once(f"ETM, since .*{reason}"):
        assert_as_stock(model)


def test_mirror_with_a_workspace_of_its_own_is_left_to_finesse():
    class Custom(Mirror):
        def _get_workspace(self, sim):
            return super()._get_workspace(sim)

    model = coupled_cavity()
    model.ETM.__class__ = Custom
    with told_once("its own way"):
        assert_as_stock(model)


def test_map_that_sets_a_lens():
    x, y, height, amplitude = surface()
    model = lone_element("mirror")
    model.parse("lens thermal f=inf\ngauss aside thermal.p1.i w0=1e-3 z=0")
    model.X.surface_map = Map(
        x, y, lambda _, model, sim: height, amplitude, False, True, put_focal_length="thermal"
    )
    assert_as_stock(model)


def test_high_order_along_one_axis():
    model = coupled_cavity()
    model.modes("x", maxtem=21)
    x = np.linspace(-3e-3, 3e-3, 301)
    model.ITM.surface_map = model.ETM.surface_map = Map(x, x, 1e-5 * x + 0.01 * x[:, None] ** 2)
    assert_as_stock(model, CURVATURE)


@pytest.mark.filterwarnings("ignore:Spot size vs map resolution")
def test_beam_too_oblong_for_any_interpolant_is_summed_over_every_pixel(weights_at_once):
    model = parsed("l L\nm M R=0.5 T=0.5\nlink(L, M)\nfd back M.p1.o f=0\nmodes(maxtem=2)")
    model.parse("gauss beam L.p1.o w0x=2e-5 zx=0 w0y=3e-3 zy=0")
    x, y = np.linspace(-3e-3, 3e-3, 3101), np.linspace(-3e-3, 3e-3, 31)
    model.M.surface_map = Map(x, y, 1e-4 * x + 1e-5 * y[:, None])
    assert_as_stock(model, "xaxis(beam.w0y, lin, 3e-3, 4e-3, 2)")
    assert set(weights_at_once) == {None}


@pytest.mark.filterwarnings("ignore:Spot size vs map resolution")
def test_coarse_pixels_are_reported_once_in_a_sweep():
    model = coupled_cavity()
    x, y, height, amplitude = surface()
    model.ETM.surface_map = Map(x[::12], y[::12], height[::12, ::12], 0.9 * amplitude[::12, ::12])
    with told_once("The map of ETM: Pixels", UndersampledWarning):
        assert_as_stock(model, CURVATURE)


@pytest.mark.parametrize("bayer_helms_first", [False, True])
@pytest.mark.parametrize("kind", ELEMENTS)
def test_focusing_map(kind, bayer_helms_first):
    model = lone_element(kind, is_focusing_element=True)
    model.X.knm_apply_bayer_helms_first = bayer_helms_first
    assert_as_stock(model, "xaxis(s1.L, lin, 1, 2, 1)")


def test_focusing_map_with_a_swept_tilt():
    assert_as_stock(
        lone_element("beam splitter", is_focusing_element=True),
        "x2axis(X.xbeta, lin, 0, 1e-4, 1, X.ybeta, lin, 0, 1e-4, 1)",
    )


@pytest.fixture
def weights_at_once(monkeypatch):
    """Makes weights from the first beam on, and lists the interpolants that are used."""
    used, evaluate = [], scattering.Scatterer._evaluate

    def noting(self, interpolant, request):
        result = evaluate(self, interpolant, request)
        used.append(interpolant)
        return result

    monkeypatch.setattr(scattering, "DIRECT_SUMS", 0)
    monkeypatch.setattr(scattering.Scatterer, "_evaluate", noting)
    romhom.finesse.clear_cache()
    return used


def focusing_lens():
    x, y, height, amplitude = surface()
    model = parsed(ELEMENTS["lens"] + "gauss beam L1.p1.o w0=1e-3 z=0\nmodes(maxtem=2)")
    model.parse("fd forth X.p2.o f=0\nfd back X.p1.o f=0")
    model.L2.tem(1, 0, 0.5, 20)
    lens = -(x**2 + y[:, None] ** 2) / (2 * 20)
    model.X.OPD_map = Map(x, y, height + lens, amplitude, is_focusing_element=True)
    return model


@pytest.fixture(scope="module")
def mismatched(tmp_path_factory):
    spec = pipeline.BuildSpec.from_ranges(
        BeamRange((0.99e-3, 1.01e-3), (0.9, 1.1)),
        BeamRange((0.95e-3, 1.1e-3), (0.0, 1.0)),
        max_order=2,
        half_width=3.5e-3,
    )
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        path = tmp_path_factory.mktemp("lens") / "lens.h5"
        return pipeline.build(spec, path, store=False, client=client, progress=False)


def test_one_mismatched_interpolant_serves_a_focusing_lens_both_ways(mismatched, weights_at_once):
    assert_as_stock(focusing_lens(), "xaxis(X.f, lin, 19, 21, 2)", interpolants=[mismatched])
    assert set(weights_at_once) == {mismatched}


def test_beam_that_leaves_the_mismatched_interpolant(mismatched, weights_at_once):
    assert_as_stock(focusing_lens(), "xaxis(X.f, lin, 20, 5, 2)", interpolants=[mismatched])
    assert set(weights_at_once) > {mismatched}


def test_interpolant_narrower_than_the_map_is_passed_over(mismatched, weights_at_once):
    kept = mismatched.node_indices.max() + 1
    narrow = replace(mismatched, x=mismatched.x[:kept] * 0.7, basis=mismatched.basis[:, :kept])
    assert_as_stock(focusing_lens(), interpolants=[narrow])
    assert narrow not in weights_at_once


def lens_before_a_cavity():
    model = parsed(
        """
        l L
        lens X f=10
        m ITM T=0.1 L=0 Rc=-4
        m ETM T=0.1 L=0 Rc=5
        link(L, 1, X, 0.1, ITM, 3, ETM)
        cav cavity ITM.p2.o
        fd back X.p1.o f=0
        modes(maxtem=2)
        """
    )
    model.X.OPD_map = rough_map()
    return model


def assert_right_where_a_stock_sweep_is_not(model, action):
    assert_as_stock(model, action)
    assert distance(detectors(model.run(action)), single_runs(model, action)) > 1e-4


def test_lens_that_finesse_does_not_refill():
    assert_right_where_a_stock_sweep_is_not(lens_before_a_cavity(), CURVATURE)


@pytest.mark.parametrize(("kind", "parameter"), [("mirror", "X.Rcy"), ("lens", "X.f")])
def test_map_that_finesse_does_not_mirror_between_two_fixed_beams(kind, parameter):
    action = f"xaxis({parameter}, lin, 10, 25, 1)"
    assert_right_where_a_stock_sweep_is_not(lone_element(kind), action)


def test_sweep_that_finesse_does_not_retrace():
    model = coupled_cavity()
    model.sim_trace_config["retrace"] = False
    assert_right_where_a_stock_sweep_is_not(model, CURVATURE)


def test_map_of_a_parameter_that_it_does_not_declare():
    x, y, height, amplitude = surface()
    model = coupled_cavity()
    model.ETM.surface_map = Map(x, y, lambda _, model, sim: height * model.L.P.value, amplitude)
    assert_right_where_a_stock_sweep_is_not(model, "xaxis(L.P, lin, 1, 3, 2)")


def test_untested_finesse_version_gets_a_warning(monkeypatch):
    monkeypatch.setattr(finesse, "__version__", "3.9.0")
    model = coupled_cavity()
    with told_once(r"untested with 3\.9\.0", runs=1):
        assert distance(detectors(romhom.finesse.run(model)), detectors(model.run())) < 1e-9
