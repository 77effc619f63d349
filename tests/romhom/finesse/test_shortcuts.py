"""The shortcuts alone, around Finesse's own solver: every digit must stay as it was."""

import copy
import gc

import networkx
import numpy as np
import pytest
from finesse.analysis.actions import Eigenmodes
from finesse.components import Mirror
from finesse.knm import Map
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat.patches import install, missing, table
from romhom.finesse.compat.shortcuts import NEEDED, building
from romhom.finesse.compat.shortcuts.copying import deepcopy
from tests.romhom.finesse.models import COUPLED, coupled_cavity, detectors, lone_element, parsed

RING = """
l L P=1
lens F f=3
bs A T=0.02 L=1e-4 alpha=43
bs B T=0.02 L=0 alpha=43 xbeta=1e-6
bs C T=1e-3 L=0 alpha=4 Rc=3
link(L, 0.5, F, 0.3, A.p1)
s ab A.p3 B.p1 L=0.2
s bc B.p2 C.p1 L=1
s ca C.p2 A.p4 L=1
cav ring A.p3.o
gauss seed L.p1.o w0=6e-4 z=-1
fd out B.p3.o f=0
fd back A.p2.o f=0
bp size C.p3.o w
modes(maxtem=2)
"""
MICHELSON = """
var bend 5
l L P=1
dbs FI
bs BS T=0.5 L=0 alpha=45
m IX T=0.05 L=0 Rc=-4
m IY T=IX.T L=0 Rc=-4.1
m EX T=0.01 L=0 Rc=bend
m EY T=0.01 L=0 Rc=EX.Rcx*1.01
link(L, FI.p1)
link(FI.p3, 1, BS.p1)
s sx BS.p3 IX.p1 L=0.2 nr=1.45
s sy BS.p2 IY.p1 L=0.3
s LX IX.p2 EX.p1 L=3
s LY IY.p2 EY.p1 L=LX.L
cav X IX.p2.o
cav Y IY.p2.o
dof DARM EX.dofs.z +1 EY.dofs.z -1 DC=0.1
fd dark BS.p4.o f=0
fd bright FI.p4.o f=0
modes(maxtem=2)
"""
FIGURES = "".join(
    f"cp c_{name} X {name}\n" for name in ("length", "loss", "finesse", "fsr", "modesep", "tau")
)
TILTED = "fsig(10)\nsgen shake L.mech.yaw\nad upper ETM.p1.i f=fsig n=1 m=0\n"
STUDIES = {
    "coupled cavity": (COUPLED, "xaxis(ETM.Rcx, lin, 4, 6, 2)"),
    "tilting laser": (COUPLED + TILTED, "xaxis(fsig.f, log, 10, 1e6, 2)"),
    "ring": (RING, "xaxis(F.f, lin, 2, 4, 2)"),
    "ring turning unstable": (RING, "xaxis(C.Rcx, lin, 3, 0.5, 2)"),
    "unstable ring": (RING.replace("Rc=3", "Rc=-3"), "xaxis(A.phi, lin, 0, 9, 2)"),
    "degree of freedom": (MICHELSON, "xaxis(DARM.DC, lin, 0.1, 1, 2)"),
    "linked curvatures": (MICHELSON, "xaxis(bend, lin, 4, 6, 2)"),
    "figures of one cavity": (MICHELSON + FIGURES, "xaxis(LX.L, lin, 2, 3, 2)"),
    "plane waves": (MICHELSON.replace("maxtem=2", "off"), "xaxis(DARM.DC, lin, 0.1, 1, 2)"),
}


class Simulation(SparseMatrixSimulation):
    optics = ()  # The shortcuts know our simulations by this.

    def __enter__(self):
        with building(self.model):
            super().__enter__()


def run(model, action=None, simulation=Simulation):
    options = {"carrier_solver": KLUSolver, "signal_solver": KLUSolver, "debug_mode": False}
    return model.run(action, simulation_type=simulation, simulation_options=options)


def outcome(model, action, simulation=Simulation):
    """Return the outputs of a run, and the trees along which it traced the beam."""
    return detectors(run(model, action, simulation)), model.trace_forest.draw()


@pytest.mark.filterwarnings("ignore::finesse.warnings.CavityUnstableWarning")
@pytest.mark.parametrize(
    ("study", "symmetric"), [*((each, True) for each in STUDIES), ("ring", False)]
)
def test_a_run_and_one_of_a_copy_give_every_digit_of_stock(study, symmetric):
    script, action = STUDIES[study]
    stock, model = parsed(script), parsed(script)
    stock.sim_trace_config["symmetric"] = model.sim_trace_config["symmetric"] = symmetric
    expected = outcome(stock, action, SparseMatrixSimulation)
    assert all(np.nanmax(abs(values)) > 0 for values in expected[0].values())
    with install(table(by="compat.shortcuts")):
        np.testing.assert_equal(outcome(model, action), expected)
        np.testing.assert_equal(outcome(model.deepcopy(), action), expected)


def test_this_finesse_has_all_that_is_needed():
    assert missing([*table(), *NEEDED]) == []


@pytest.mark.parametrize("collecting", [True, False])
def test_a_copy_leaves_the_garbage_collector_as_it_was(collecting):
    model = parsed(RING)
    (gc.enable if collecting else gc.disable)()
    try:
        with install(table(by="compat.shortcuts")):
            model.deepcopy()
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_model_can_grow_between_two_runs_of_one_block():
    more = "m M T=0.3 L=0 Rc=2\ns more C.p3 M.p1 L=1 nr=1.2\nfd far M.p2.o f=0"
    model, new = parsed(RING), parsed(RING)
    new.parse(more)
    expected = outcome(new, None, SparseMatrixSimulation)
    with install(table(by="compat.shortcuts")), building(model):
        run(model)
        model.parse(more)
        np.testing.assert_equal(outcome(model, None), expected)


def test_the_graph_is_frozen_while_built_and_only_then():
    model = parsed(RING)
    with install(table(by="compat.shortcuts")):
        with model.built():
            assert networkx.is_frozen(model.network)
            assert model.A.phi.locked
            twin = model.deepcopy()
            assert networkx.is_frozen(model.network)
        for each in (model, twin):
            assert not networkx.is_frozen(each.network)
            each.add(Mirror("another"))
            each.A.phi = 3
        with pytest.raises(Exception, match="has not been built"):
            model.unbuild()


def test_the_optical_connections_are_those_of_stock():
    model = parsed(MICHELSON + "readout_rf AS BS.p4.o f=1M\nfree_mass mass EX.mech mass=1")

    def connections():
        return [list(each.all_internal_optical_connections.items()) for each in model.components]

    expected = connections()
    with install(table(by="compat.shortcuts")):
        assert connections() == expected


def test_an_element_hands_out_copies_of_its_tables():
    mirror = Mirror("M")
    expected = mirror.nodes
    with install(table(by="compat.shortcuts")):
        mirror.nodes.clear()
        assert mirror.nodes == expected != {}


def test_a_copy_is_independent_of_its_original():
    model = parsed(MICHELSON)
    expected, text = detectors(model.run()), model.unparse()
    with install(table(by="compat.shortcuts")):
        twin = model.deepcopy()
        assert twin.unparse() == text
        twin.bend = 6
        assert twin.EY.Rcx.eval() == 6 * 1.01
        twin.beam_trace()
        assert twin.Y.gx != model.Y.gx
        np.testing.assert_equal(detectors(model.run()), expected)


@pytest.mark.parametrize("make", [coupled_cavity, lambda: lone_element("beam splitter")])
def test_the_copier_copies_the_same_objects_as_the_standard_one(make):
    def copied(copier):
        memo = {}
        copier(model, memo)
        kinds = (type(each).__name__ for each in memo.values())
        return sorted(kind for kind in kinds if kind not in ("dict", "tuple", "list"))

    model = make()
    model.deepcopy()  # This leaves cached views on the graph.
    expected = copied(copy.deepcopy)
    with install(table(by="compat.shortcuts")):
        assert copied(deepcopy) == expected


def test_the_copier_keeps_cycles_and_obeys_a_class_with_its_own_way():
    class Plain:
        pass

    class Shy(Plain):
        def __getstate__(self):
            return {"kept": 1}

    class Slotted(Plain):
        __slots__ = ("slot",)

    class Listed(list):
        pass

    plain, shy, slotted, cells = Plain(), Shy(), Slotted(), np.empty((2, 3), object).T
    shy.secret, slotted.slot, cells[2, 0] = 1, [2], plain
    plain.parts = parts = ([], shy, slotted, Listed([plain]), cells)
    parts[0].append(parts)
    new = deepcopy(parts)
    assert new is not parts
    assert new[0][0] is new
    assert vars(new[1]) == {"kept": 1}
    assert new[2].slot == [2]
    assert new[3][0] is new[4][2, 0] is not plain
    assert new[3][0].parts is new


def arm(surface):
    model = parsed(
        "l L\nm ITM Rc=-1934 T=0.014 L=0\nm ETM Rc=2245 T=0 L=0\n"
        "link(L, ITM, 3994.5, ETM)\ncav arm ITM.p2.o\nmodes(maxtem=5)"
    )
    x = np.linspace(-0.17, 0.17, 101)
    height = (surface == "rough") * 1e-8 * np.sin(20 * x + 1) * np.sin(33 * x[:, None] + 2)
    if surface in ("round", "rough"):
        model.ETM.surface_map = Map(x, x, height, 1.0 * (np.hypot(x, x[:, None]) < 0.14))
    if surface == "plane waves":
        model.modes("off")
        model.beam_trace()
    return model


@pytest.mark.parametrize("method", ["schur_qr", "schur_svd", "eig"])
@pytest.mark.parametrize("surface", ["bare", "round", "rough", "plane waves"])
def test_eigenmodes_are_those_of_stock_with_a_full_set_of_true_vectors(surface, method):
    action = Eigenmodes("arm", 0, method=method)
    stock = arm(surface).run(action)
    with install(table(by="compat.shortcuts")):
        np.testing.assert_equal(arm(surface).run(action).eigvectors, stock.eigvectors)
        ours = run(arm(surface), action)
    assert vars(ours).keys() == vars(stock).keys()
    for field in vars(stock).keys() - {"eigvectors", "matrices", "q"}:
        np.testing.assert_equal(getattr(ours, field), getattr(stock, field))
    vectors = ours.eigvectors
    assert abs(ours.roundtrip_matrix @ vectors - vectors * ours.eigvalues).max() < 1e-13
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=0), 1)
    assert np.linalg.cond(vectors) < 100
    assert action.method == method
