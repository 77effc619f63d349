"""The two values of reuse, each alone: what has changed, and whether that needs a build."""

import finesse
import pytest
from finesse.symbols import LazySymbol

import romhom
from romhom.finesse.reuse.changes import Changes
from romhom.finesse.reuse.validity import Request, Validity
from tests.romhom.finesse.models import parsed

ARM = """
var v 1
l L P=v
m A T=0.1 L=0 Rc=-4
m B T=0.1 L=0 Rc=5
link(L, 1, A, 3, B)
cav arm A.p2.o
modes(maxtem=1)
fsig(1)
pendulum hang B.mech mass=1
sgen shake B.mech.z
pd power B.p1.i
"""


def noted(model, free=(), pinned=()):
    changes = Changes(model)
    changes.note(list(free), list(pinned))
    changes.end_run()
    return changes


def swap_settings(model):
    with model.temporary_parameters():
        pass


def edit_a_ray_matrix(model):
    model.A.ABCD(1, 1, copy=False)[1, 1] *= 0.9


@pytest.mark.parametrize(
    ("edit", "where"),
    [
        (lambda model: model.L.tem(1, 0, 0.5), "L"),
        (lambda model: model.power.add_to_mask("10"), "power"),
        (lambda model: setattr(model.shake, "node", model.A.mech.z), "shake"),
        (lambda model: model.sim_trace_config.update(symmetric=False), "the model"),
        (lambda model: model.reset_sim_trace_config(), "the model"),
        (lambda model: model.phase_config(zero_k00=True), "the model"),
        (swap_settings, "the model"),
        (edit_a_ray_matrix, "A"),
    ],
)
def test_a_change_of_structure_is_named_by_its_element(edit, where):
    model = parsed(ARM)
    changes = noted(model)
    assert changes.in_structure() == ""
    edit(model)
    assert changes.in_structure() == where


def test_there_is_no_limit_on_depth():
    model, inner = parsed(ARM), [0]
    nest = inner
    for _ in range(3000):
        nest = [nest]
    vars(model.A)["notes"] = nest
    changes = noted(model)
    inner[0] = 1
    assert changes.in_structure() == "A"


def test_parameters_differ_by_their_value_and_not_by_their_object():
    model = parsed(ARM)
    changes = noted(model)
    model.A.set_RTL(T=0.1, L=0)
    model.B.set_RTL(T=0.2, L=0)
    model.L.P = 2 * model.v.ref
    assert {each.full_name for each in changes.in_parameters()} == {"B.T", "L.P"}
    assert changes.in_structure() == ""


def test_free_parameters_are_reported_once_and_pinned_ones_until_a_build():
    model = parsed(ARM)
    changes = noted(model, [model.A.phi, model.B.phi], [model.L.f])
    model.B.phi, model.L.f = 1, 2
    assert [changes.in_free(), changes.in_free()] == [(False, True), None]
    assert [changes.in_pinned(), changes.in_pinned()] == ["L.f", "L.f"]


@pytest.mark.parametrize("thing", [lambda: 0, object(), finesse.Model("l other").other.P])
def test_what_cannot_be_seen_into_is_named(thing):
    model = parsed(ARM)
    assert noted(model).unseen == ""
    vars(model.B)["extra"] = [thing]
    assert noted(model).unseen.startswith("B holds a ")


def test_a_lazy_symbol_is_unseen_between_runs_and_watched_within_one():
    model = parsed(ARM)
    model.A.phi = LazySymbol("twice", lambda: 2 * float(model.v))
    assert "twice" in noted(model).unseen
    swept = romhom.finesse.run(model, "xaxis(v, lin, 1, 3, 1)")["power"]
    model.v = 3
    assert swept[-1] == pytest.approx(model.run()["power"], rel=1e-10)


def test_validity_frees_only_what_is_on_the_safe_list():
    model = parsed(ARM + "mod eom f=1M midx=0.1\nlink(B.p2, eom)")
    space = model.A.p2.space
    request = Request({}, [model.v, space.user_gouy_x], frozenset(), False)
    validity = Validity(
        model, request, [model.B.phi, model.eom.f, model.B.misaligned], Changes(model)
    )
    assert [each.full_name for each in validity.free] == ["v", "B.phi"]
    assert [each.name for each in validity.unsafe] == ["user_gouy_x"]


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda model: None, None),
        (lambda model: setattr(model.B, "phi", 1), "B.phi has changed for the first time"),
        (
            lambda model: setattr(model.L, "f", 1),
            "L.f has changed, and a built simulation does not",
        ),
        (lambda model: model.L.tem(1, 0, 1), "other than a parameter has changed in L"),
        (lambda model: model.beam_trace(), None),
        (lambda model: model.deepcopy(), None),
        (lambda model: model.parse("xaxis(v, lin, 1, 2, 1)"), None),
    ],
)
def test_each_build_has_its_reason(edit, reason):
    model = parsed(ARM)
    with romhom.finesse.enabled():
        model.run("noxaxis()")
        edit(model)
        model.run("noxaxis()")
    first, *later = romhom.finesse.report().causes
    assert first == "the first run of a model"
    assert [reason in each for each in later] == [True] * bool(reason)


def test_a_response_does_not_see_the_mechanical_nodes_of_the_one_before():
    def force(model, source, run):
        return run(model, f"frequency_response([100], {source}, A.mech.F_z)").out

    model = parsed(ARM)
    force(model, "A.mech.z", romhom.finesse.run)
    stock = force(parsed(ARM), "L.amp", finesse.Model.run)
    assert force(model, "L.amp", romhom.finesse.run) == pytest.approx(stock, rel=1e-9, abs=1e-18)
