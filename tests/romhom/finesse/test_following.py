"""What a build follows with no other: expressions, beams, frequencies and the functions of maps."""

import math

import numpy as np
import pytest
from finesse.analysis.actions import Sweep
from finesse.knm import Map
from finesse.symbols import FUNCTIONS

import romhom
from romhom.finesse.optics.functions import MapFunction
from tests.romhom.finesse.models import detectors, distance, parsed, single_runs

ARM = """
var v 0.5
var V 2
l L P=1
m A T=0.2 L=0 Rc=-4 phi=2
m B T=0.1 L=0 Rc=5
link(L, 1, A, 3, B)
cav arm A.p2.o
modes(maxtem=2)
fd field B.p1.i f=L.f
"""
X = np.linspace(-4e-3, 4e-3, 141)


def builds_of_a_right_sweep(model, sweep):
    right = single_runs(model, sweep)
    with romhom.finesse.enabled():
        assert distance(detectors(model.run(sweep)), right) < 1e-9
    return romhom.finesse.report().builds


@pytest.mark.parametrize(
    "expression",
    [
        lambda v, big: -(v**2),
        lambda v, big: -(2**v) + v - big,
        lambda v, big: np.log(v) / (big * v) ** -3,
        lambda v, big: (-v) % 0.3 + v // 0.2,
        lambda v, big: FUNCTIONS["jv"](1, np.deg2rad(v)),
        lambda v, big: np.exp(1j * v).real * abs(v - 1e-5) + v / math.inf,
    ],
)
@pytest.mark.parametrize("name", ["A.phi", "B.Rcx"])
def test_an_expression_has_the_value_of_a_single_run(expression, name):
    model = parsed(ARM)
    model.get(name).value = 7 + expression(model.v.ref, model.V.ref)
    assert builds_of_a_right_sweep(model, "x2axis(v, lin, 0.7, 1.1, 1, V, lin, 1, 1.2, 1)") == 1


@pytest.mark.parametrize(("index", "builds"), [(1, 1), (1.4, 3)])
def test_only_a_retrace_that_is_known_to_be_right_is_used(index, builds):
    model = parsed(ARM + "gauss beam L.p1.o w0=1e-3 z=-1")
    model.B.p1.space.nr = index
    assert builds_of_a_right_sweep(model, "xaxis(B.Rcx, lin, 5, 6, 2)") == builds


def test_tied_waists_need_no_build():
    model = parsed(ARM + "gauss beam L.p1.o w0=1e-3 z=-1")
    model.beam.zy = model.beam.zx.ref
    with romhom.finesse.enabled():
        swept = model.run("xaxis(beam.zx, lin, -1, -2, 2)")["field"]
    assert romhom.finesse.report().builds == 1
    new = parsed(ARM + "gauss beam L.p1.o w0=1e-3 z=-2")
    assert swept[-1] == pytest.approx(new.run()["field"], rel=1e-9)


def test_signal_sidebands_follow_their_carrier_with_no_build():
    model = parsed(
        ARM + "fsig(1k)\nsgen shake B.mech.z\npd1 answer A.p1.o f=fsig\nqnoised shot A.p1.o"
    )
    assert builds_of_a_right_sweep(model, "xaxis(L.f, lin, 1M, 3M, 2)") <= 2


@pytest.mark.parametrize("figure", ["pole", "resolution"])
def test_a_cavitys_figures_follow_its_mirrors(figure):
    model = parsed(ARM + f"cp figure arm {figure}")
    swept = romhom.finesse.run(model, "xaxis(A.T, lin, 0.2, 0.05, 1)")["figure"]
    model.A.T = 0.05
    right = float(model.arm.pole) if figure == "pole" else model.run()["figure"]
    assert [swept[-1], romhom.finesse.run(model)["figure"]] == pytest.approx([right] * 2, rel=1e-10)


def bump(data):
    return 2e-8 * np.exp(-((data.R / 2e-3) ** 2))


def functions_of(held):
    return {
        "nothing": (lambda data, model, sim: bump(data), []),
        "names": (
            lambda data, model, sim: float(model.v) * model.A.phi.value * bump(data),
            "v A.phi",
        ),
        "a closure": (lambda data, model, sim: sum(float(p) for p in [held.V]) * bump(data), "V"),
        "a default": (lambda data, model, sim, p=held.v: float(p) * bump(data), "v"),
        "get": (lambda data, model, sim: float(model.get("v")) * bump(data), None),
        "a figure": (lambda data, model, sim: model.arm.finesse * bump(data), None),
        "keywords": (lambda data, **given: float(given["model"].v) * bump(data), None),
    }


@pytest.mark.parametrize(
    "kind", ["nothing", "names", "a closure", "a default", "get", "a figure", "keywords"]
)
def test_what_a_function_reads_is_known_in_full_or_not_at_all(kind):
    model = parsed(ARM)
    function, names = functions_of(model)[kind]
    reads = MapFunction(Map(X, X, function), model).reads
    expected = names and {id(model.get(name)) for name in names.split()}
    assert reads == (set() if names == [] else expected)


@pytest.mark.parametrize("read", [lambda model: float(model.V), lambda model: 1.0])
def test_a_map_that_one_step_leaves_as_it_was_still_follows_the_next(read):
    model = parsed(ARM)
    model.B.surface_map = Map(
        X, X, lambda data, model, sim: float(model.v) * read(model) * bump(data)
    )
    assert builds_of_a_right_sweep(model, "x2axis(v, lin, 0, 2, 1, V, lin, 0, 2, 1)") == 1


@pytest.mark.parametrize("hidden_in", ["a map", "an attribute", "a ufunc"])
def test_a_function_may_read_anything_that_it_reaches_by_a_detour(hidden_in):
    model = parsed(ARM)
    other, wrapped = Map(X, X, lambda data, model, sim: 0), np.frompyfunc(lambda: model.v, 0, 1)
    holder = functions_of(model)["nothing"][0]
    holder.v = model.v
    function = {
        "a map": lambda data, model, sim: other.opd,
        "an attribute": lambda data, model, sim: float(holder.v),
        "a ufunc": lambda data, model, sim: wrapped(),
    }[hidden_in]
    assert MapFunction(Map(X, X, function), model).reads is None


@pytest.mark.filterwarnings("ignore::finesse.warnings.CavityUnstableWarning")
def test_a_map_follows_a_change_that_was_made_at_a_masked_point():
    model = parsed(ARM)
    model.B.surface_map = Map(X, X, lambda data, model, sim: float(model.v) * bump(data))
    swept = romhom.finesse.run(model, "x2axis(v, lin, 1, 3, 1, B.Rcx, lin, 2, 5, 1)")["field"]
    model.v = 3
    assert np.asarray(swept[-1, -1]) == pytest.approx(model.run()["field"], rel=1e-9)


def test_a_frequency_that_the_user_added_is_followed():
    model = parsed(
        "var v 47M\nl L\nmod one f=9M midx=0.3\nmod two f=40M midx=0.3\n"
        "link(L, one, two)\npd all two.p2.o"
    )
    model.add_frequency(model.v.ref)
    for model.v, model.two.f in ((47e6, 40e6), (48e6, 40e6), (49e6, 40e6)):
        found = romhom.finesse.run(model)["all"]
    assert found == pytest.approx(model.deepcopy().run()["all"], rel=1e-10)
    builds_of_a_right_sweep(model, "xaxis(two.f, lin, 40M, 41M, 1)")


def test_a_map_that_sets_a_parameter_gives_a_first_runs_result_whatever_came_before():
    def setting(data, model, sim):
        model.A.phi = 3
        return bump(data)

    model, new = parsed(ARM), parsed(ARM)
    model.B.surface_map = Map(X, X, lambda data, model, sim: bump(data))
    for model.A.phi in (1, 2):
        romhom.finesse.run(model)
    model.B.surface_map, new.B.surface_map = Map(X, X, setting), Map(X, X, setting)
    assert distance(detectors(romhom.finesse.run(model)), detectors(new.run())) < 1e-9


@pytest.mark.filterwarnings("ignore::finesse.warnings.CavityUnstableWarning")
def test_a_point_is_not_masked_for_a_cavity_that_was_unstable_at_the_build():
    model = parsed(
        ARM + "m C T=0.1 L=0 Rc=[2,5]\nm D T=0.1 L=0\nlink(B.p2, 1, D, 3, C)\ncav other D.p2.o"
    )
    sweep = Sweep("A.Rcx", [-4, -2], False, "C.Rcx", [2, 5, 2], False)
    swept = romhom.finesse.run(model, sweep)["field"]
    model.A.Rcx, model.C.Rcx = -2, 5
    assert np.asarray(swept[1, 1]) == pytest.approx(model.run()["field"], rel=1e-9)
