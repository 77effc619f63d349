"""A search solves no point twice, and ends where it would if it did."""

from contextlib import contextmanager

import finesse
import numpy as np
import pytest
from finesse.analysis import actions
from finesse.detectors import PowerDetector

import romhom.finesse
from romhom.finesse.solver import searches

CAVITY = """
l L P=1
lens match f=0.6
m A T=0.1 L=0 Rc=-0.5
m B T=0.1 L=0 Rc=0.5 phi=3
link(L, 0.4, match, 0.5, A, 0.3, B)
cav ring A.p2.o
gauss beam L.p1.o w0=0.4m z=0
pd through B.p2.o
mmd apart A.p1.i A.p2.o
modes(even, maxtem=2)
"""
# Tolerances that cannot be met: the simplex shrinks to rounding, and stays there.
STALLING = {"xatol": -1, "max_iterations": 200}


def new():
    model = finesse.Model()
    model.parse(CAVITY)
    return model


@contextmanager
def counted_solves():
    """Yield a list that grows by one whenever a search has the carrier solved."""
    solves, minimise = [], searches._minimise

    def counting(action, objective, *arguments, **keywords):
        def counted(point, *more):
            solves.append(point.tobytes())
            return objective(point, *more)

        return minimise(action, counted, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(searches, "_minimise", counting)
        yield solves


def test_a_stalled_search_solves_each_point_once_and_keeps_its_records(monkeypatch):
    search, model, again = actions.Maximize("through", "B.phi", **STALLING), new(), new()
    with counted_solves() as solves:
        found = romhom.finesse.run(model, search).result
    assert len(solves) <= len(set(solves)) + 1 < found.nfev / 2
    monkeypatch.setattr(searches, "_depends_on_the_point_alone", lambda *_: False)
    with counted_solves() as every:
        plain = romhom.finesse.run(again, search).result
    assert solves[-1] == every[-1]
    assert len(every) == plain.nfev
    for key in ("x", "fun", "nit", "nfev", "status"):
        assert found[key] == plain[key]
    assert model.B.phi.value == again.B.phi.value
    assert (search.method, search.kwargs) == ("nelder-mead", {"xatol": -1})


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [1, 20], "tol": 1e-3},
        {"method": "powell", "tol": 1e-3},
        {"method": "l-bfgs-b", "bounds": [1, 20]},
        {"max_iterations": 7, "adaptive": True},
    ],
)
def test_the_options_reach_scipy_as_in_finesse(options):
    search = actions.Maximize("through", "B.phi", **options)
    with counted_solves():
        ours = romhom.finesse.run(new(), search)
    stock = new().run(search)
    assert (ours.result.nit, ours.result.nfev) == (stock.result.nit, stock.result.nfev)
    assert ours.x == pytest.approx(stock.x, abs=1e-6)
    assert (ours.name, ours.parameters) == (stock.name, stock.parameters)


class Own(PowerDetector):
    def _get_workspace(self, sim):
        return super()._get_workspace(sim)


@pytest.mark.parametrize("cause", ["pre_step", "update_maps", "verbose", "own element"])
def test_nothing_is_remembered_where_a_second_visit_could_differ(cause):
    model, options = new(), {cause: True}
    if cause == "pre_step":
        options = {cause: actions.Change({"L.P": 1e-3}, relative=True)}
    elif cause == "own element":
        model.add(Own("own", model.A.p1.o))
        options = {}
    with counted_solves() as solves:
        found = romhom.finesse.run(
            model, actions.Maximize("through", "B.phi", **STALLING, **options)
        )
    assert len(solves) == found.result.nfev


def test_a_search_on_a_detector_of_the_beam_finds_the_least_of_single_runs():
    model = new()
    with counted_solves():
        found = romhom.finesse.run(model, actions.Minimize("apart", "match.f", tol=1e-6))
    values = []
    for step in (0, -1e-3, 1e-3):
        model = new()
        model.match.f = found.x[0] + step
        values.append(model.run()["apart"])
    assert found.result.fun == pytest.approx(values[0], rel=1e-9)
    assert np.argmin(values) == 0
