"""`check=` finds faults that are put in, raises no false alarm, and changes nothing."""

import random
import threading
from contextlib import nullcontext

import finesse
import numpy as np
import pytest
from finesse.analysis import actions
from finesse.knm import Map

import romhom
from romhom.errors import RomhomWarning
from romhom.finesse.checking import checker, reference, stock
from romhom.finesse.compat.expressions import Expressions
from romhom.finesse.compat.patches import table
from romhom.finesse.compat.private import Task
from romhom.finesse.optics import cameras, scattering
from romhom.finesse.optics.functions import MapFunction
from romhom.finesse.reuse.snapshot import Snapshot

pytestmark = pytest.mark.filterwarnings("error::romhom.errors.RomhomWarning")

CAVITY = """
l L P=1
mod EOM f=9M midx=0.2
m ITM T=0.2 L=0 Rc=-4 phi=2
m ETM T=0.1 L=0 Rc=5
link(L, 1, EOM, 1, ITM, 3, ETM)
cav arm ITM.p2.o
gauss beam L.p1.o w0=0.9m z=-1
modes(even, maxtem=2)
pd power ETM.p1.i
"""
LOCKED = "readout_rf REFL ITM.p1.o f=EOM.f\nlock hold REFL.outputs.I ETM.phi 1 1e-10\n"
SIGNALS = """
fsig(100)
sgen shake ETM.mech.z
pd1 answer ITM.p1.o f=fsig
qnoised shot ITM.p1.o
readout_dc diode ETM.p2.o
"""
X = np.linspace(-5e-3, 5e-3, 61)
DIMPLE = 2e-8 * np.exp(-(X**2 + X[:, None] ** 2) / 2e-3**2)


def new(more="", script=CAVITY):
    model = finesse.Model()
    model.parse(script + more)
    return model


def mapped(more=""):
    model = new(more)
    model.ITM.surface_map = Map(X, X, opd=DIMPLE)
    return model


def sidebands(model):
    return [(model.ETM.p1.o, model.fsig.f.ref), (model.ETM.p1.o, -model.fsig.f.ref)]


RUNS = {
    "sweep": ("", lambda _: "xaxis(ETM.Rcx, lin, 5, 6, 1)"),
    "noise": (SIGNALS, lambda _: "xaxis(fsig.f, log, 10, 1k, 1)"),
    "search": ("", lambda _: actions.Maximize("power", "ETM.phi", max_iterations=2)),
    "lock": (LOCKED, lambda _: actions.RunLocks(max_iterations=2, exception_on_fail=False)),
    "response": (SIGNALS, lambda _: actions.FrequencyResponse([3, 4e3], "ETM.mech.z", "diode.DC")),
    "light to light": (SIGNALS, lambda m: actions.FrequencyResponse3([5], *[sidebands(m)] * 2)),
    "eigenmodes": ("", lambda m: actions.Eigenmodes(m.arm, 0)),
    "operator": ("", lambda m: actions.Operator(m.L.p1.o, m.ETM.p1.i)),
    "fields": ("", lambda _: actions.DCFields()),
}


def checked(model, action=None, check=True, **options):
    with romhom.finesse.enabled(check=check, **options):
        model.run(action)
        return romhom.finesse.report()


@pytest.fixture
def wrong_maps(monkeypatch):
    """Our matrices of maps are a millionth too small."""
    scatterer = scattering.Scatterer
    scatter = scatterer._evaluate

    def smaller(*arguments):
        found = scatter(*arguments)
        return found._replace(matrix=found.matrix * (1 - 1e-6))

    romhom.finesse.clear_cache()
    monkeypatch.setattr(scatterer, "_evaluate", smaller)
    yield
    romhom.finesse.clear_cache()


@pytest.mark.parametrize("kind", RUNS)
def test_every_point_of_a_right_run_is_checked_in_silence(kind):
    model = mapped(RUNS[kind][0])
    found = checked(model, RUNS[kind][1](model))
    assert found.checked == found.points > 0
    assert not found.disagreements


@pytest.mark.parametrize("kind", RUNS)
def test_a_fault_of_a_millionth_is_found_in_any_action(kind, wrong_maps):
    model = mapped(RUNS[kind][0])
    with pytest.warns(RomhomWarning, match="disagrees with stock Finesse"):
        found = checked(model, RUNS[kind][1](model))
    assert len(found.disagreements) == found.points


def test_a_wrong_signal_is_found_where_the_carrier_is_right(monkeypatch):
    after_signals = checker.Checker.after_signals

    def doubled(self, simulation, noises):
        np.asarray(simulation.signal.out_view)[:] *= 2
        after_signals(self, simulation, noises)

    monkeypatch.setattr(checker.Checker, "after_signals", doubled)
    with pytest.warns(RomhomWarning, match="answer is"):
        (found,) = checked(new(SIGNALS), solver="klu").disagreements
    assert found.ours == pytest.approx(2 * found.stock)


def test_a_disagreement_names_the_values_and_the_change_and_drops_the_build(monkeypatch):
    draw = cameras._Camera._draw_modes
    monkeypatch.setattr(
        cameras._Camera, "_draw_modes", lambda it, *a: hasattr(it, "_screen") or draw(it, *a)
    )
    model, other = (new("ccdpx pixel ETM.p2.o x=0.3") for _ in range(2))
    other.ETM.Rcx = 7
    with romhom.finesse.enabled(check=1e-9):
        model.ETM.Rcx = 5.5
        model.run()
        model.ETM.Rcx = 6
        model.run()
        model.ETM.Rcx = 7
        with pytest.warns(RomhomWarning, match=r"pixel is .* stock .* ETM.Rcx = 7"):
            wrong = model.run()["pixel"]
        right = model.run()["pixel"]
        report = romhom.finesse.report()
    (found,) = report.disagreements
    assert (found.ours, found.stock) == pytest.approx((wrong, other.run()["pixel"]))
    assert right == pytest.approx(found.stock, rel=1e-10)
    assert str(found) in str(report)


def through_the_c_evaluator(patch):
    patch.setattr(Expressions, "compiling", lambda _: nullcontext())
    new("var v 1\nl B P=exp(-(v/2)**2)\nlink(ETM.p2, B)").run("xaxis(v, lin, 1, 3, 1)")


def with_a_map_that_is_taken_for_fixed(patch):
    patch.setattr(MapFunction, "has_changed", lambda *_: False)
    model = new("var heat 1")
    model.ETM.surface_map = Map(X, X, lambda data, model, sim: DIMPLE * float(model.heat))
    model.run("xaxis(heat, lin, 1, 3, 1)")


def after_an_edit_that_goes_unseen(patch):
    patch.setattr(Snapshot, "difference", lambda _: "")
    model = new()
    with model.sim_trace_config_manager(disable="arm"):
        model.run()
    model.run()


@pytest.mark.parametrize(
    "run",
    [through_the_c_evaluator, with_a_map_that_is_taken_for_fixed, after_an_edit_that_goes_unseen],
)
def test_a_fault_of_reuse_is_found_when_it_is_put_back(run, monkeypatch):
    with pytest.warns(RomhomWarning, match="power is"), romhom.finesse.enabled(check=True):
        run(monkeypatch)


DARK = """
l L P=100
bs split T=0.5 L=0
m X R=1 T=0 Rc=20 phi=90
m Y R=1 T=0 Rc=20
link(L, split.p1)
link(split.p3, 7, X)
link(split.p2, 7, Y)
gauss beam L.p1.o w0=1m z=0
modes(maxtem=2)
pd dark split.p4.o
ad field split.p4.o f=0 n=0 m=0
ad unlit split.p1.o f=0 n=1 m=0
ccdline cut split.p4.o xlim=2 npts=3
mmd matched split.p1.i split.p3.o
bp flat L.p1.o rc
"""
HUNG = """
l L P=100k
m ITM T=0.015 L=0 phi=0.01
m ETM T=0 L=0
link(L, ITM, 4k, ETM)
pendulum one ITM.mech mass=40 fz=1 Qz=1M
pendulum two ETM.mech mass=40 fz=1 Qz=1M
readout_dc diode ITM.p1.o
fsig(1)
sgen push ETM.mech.F_z
pd1 answer ITM.p1.o f=fsig
qnoised shot ITM.p1.o
"""
QUIET = {
    "dark port": (DARK, "xaxis(L.phase, lin, 10, 50, 1)"),
    "resonance": (HUNG, "xaxis(fsig.f, lin, 0.99, 1.01, 2)"),
    "its response": (HUNG, actions.FrequencyResponse([1.01, 3e4], "ETM.mech.F_z", "diode.DC")),
    "pole": (CAVITY + "cp out arm pole\nmathd twice 2*out", "xaxis(ITM.T, lin, 0.1, 0.2, 1)"),
    "expression": (CAVITY + "var v 1\nl B P=exp(-v**2)\nlink(ETM.p2, B)", "xaxis(v, lin, 1, 2, 1)"),
    "tied frequency": (
        CAVITY.replace("f=9M", "f=2*half") + "var half 4.5M",
        actions.DCFields(),
    ),
    "gauss": (CAVITY, "xaxis(beam.w0x, lin, 0.9m, 1.5m, 1)"),
    "moved carrier": (CAVITY + SIGNALS, "xaxis(L.P, lin, 1, 10, 1)"),
}


@pytest.mark.parametrize("case", QUIET)
def test_rounding_and_the_documented_differences_raise_no_alarm(case):
    script, action = QUIET[case]
    assert checked(new(script=script), action, solver="blocks").checked >= 2


def test_an_action_that_goes_its_own_way_raises_no_alarm():
    def work(simulation):
        simulation.run_carrier()
        simulation.model.fsig.f = 1e7
        simulation.run_signal()
        simulation.carrier.manual_rhs = True
        simulation.carrier.clear_rhs()
        simulation.run_carrier(force=True)

    assert checked(new(SIGNALS), Task(work, ["fsig.f"])).checked == 1


def test_the_blurred_solves_are_what_keeps_the_dark_port_quiet(monkeypatch):
    monkeypatch.setattr(reference, "_BLURRED_RUNS", 0)
    with pytest.warns(RomhomWarning, match="disagrees"):
        checked(new(script=DARK), QUIET["dark port"][1], solver="blocks")


def test_the_share_is_kept_and_is_the_same_each_time(monkeypatch):
    chosen = []
    monkeypatch.setattr(
        checker.Checker, "compare", lambda _, sim, *__: chosen.append(sim.model.ETM.phi.value)
    )
    for _ in range(2):
        checked(new(), "xaxis(ETM.phi, lin, 0, 399, 399)", check=0.05)
    assert chosen == 2 * chosen[: len(chosen) // 2]
    assert 19 <= len(chosen) / 2 <= 21
    assert len({each % 20 for each in chosen}) > 10


def test_checking_changes_neither_results_nor_the_model():
    found = []
    for check in (False, True):
        model = mapped(SIGNALS + "dof length ETM.dofs.z")
        romhom.finesse.clear_cache()
        with romhom.finesse.enabled(check=check):
            runs = [model.run("xaxis(length.DC, lin, 0, 1, 2)") for _ in range(2)]
            builds = romhom.finesse.report().builds
        counts = [(p.change_count, p.is_tunable, p.locked) for p in model.all_parameters]
        readings = [each[name].tolist() for each in runs for name in ("power", "answer", "shot")]
        found.append((readings, builds, counts, model.unparse()))
    assert found[0] == found[1]


@pytest.mark.parametrize("source", ["own", "numpy", "python"])
def test_random_numbers_are_given_back(source):
    def next_after(check):
        generator, model = np.random.default_rng(1), new()
        random.seed(1), np.random.seed(1)  # noqa: NPY002

        def draw(*_, **__):
            if source == "own":
                return DIMPLE * generator.random()
            return DIMPLE * (random.random() if source == "python" else np.random.rand())  # noqa: NPY002

        model.ETM.surface_map = Map(X, X, draw)
        assert not checked(model, check=check).checked
        return draw()

    with pytest.warns(RomhomWarning, match="cannot check this model, since the model draws"):
        assert np.array_equal(next_after(True), next_after(False))


def test_a_model_that_cannot_be_copied_says_so_and_runs():
    model = new()
    vars(model.L)["guard"] = threading.Lock()
    with pytest.warns(RomhomWarning, match="cannot check .* pickle"):
        assert not checked(model).checked


def test_no_patch_acts_on_the_stock_run_while_other_threads_keep_theirs():
    def attributes():
        found = [getattr(owner, name) for owner, name, _ in table()]
        side = stock._is_stock.get()
        return [each._both[side] if type(each) is stock._Either else each for each in found]

    def in_a_thread():
        thread = threading.Thread(target=lambda: (seen.append(attributes()), new().run()))
        thread.start(), thread.join()
        new().run()
        return attributes()

    originals, seen = attributes(), []
    with romhom.finesse.enabled():
        ours = attributes()
        assert stock.as_stock(in_a_thread) == originals
        assert seen == [ours] == [attributes()]
        assert romhom.finesse.report().runs == 1
    assert attributes() == originals != ours
