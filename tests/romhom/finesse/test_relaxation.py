"""`Relaxation` ends where a new model of the same parameters is. Stock Finesse's does not."""

import numpy as np
import pytest
from finesse import Model
from finesse.analysis.actions import Change, Noxaxis, Relaxation, Series

from romhom.errors import RomhomWarning
from romhom.finesse import keep_built, run
from tests.romhom.finesse.differential.oracle import edited, numbers
from tests.romhom.finesse.differential.scripts import CAVITY, MODES, THERMAL

pytestmark = pytest.mark.filterwarnings(
    "ignore:Spot size", "ignore:The map of", "error:.*began to relax", "error:.*retraces"
)


def cold(*more):
    return edited(Model(), "\n".join([CAVITY, MODES, THERMAL, *more]).splitlines())


def relaxation(steps=12):
    return Relaxation(max_iterations=steps, show_progress=False)


def distance_from_a_new_model(model, solution):
    new = cold()
    for name, value in numbers(model).items():
        new.get(name).value = value
    return abs(solution.outputs["power"][0] / new.run()["power"] - 1)


def test_the_end_is_a_new_models_where_stocks_is_not():
    ours, stock = cold(), cold()
    assert distance_from_a_new_model(ours, run(ours, relaxation())) < 1e-9
    assert distance_from_a_new_model(stock, stock.run(relaxation())) > 1e-7


def test_the_first_step_is_solved_where_stock_repeats_the_cold_answer():
    before = cold().run()["power"]
    assert cold().run(relaxation(1)).outputs["power"][0] == pytest.approx(before, rel=1e-12)
    assert run(cold(), relaxation(1)).outputs["power"][0] != pytest.approx(before, rel=1e-4)


def test_a_kept_build_relaxes_as_a_new_one():
    model = cold()
    with keep_built(model, ["L.P"]) as live:
        live.run()
        model.L.P = 3
        kept = live.run(relaxation())
    assert distance_from_a_new_model(model, kept) < 1e-9
    new = run(cold("model.L.P = 3"), relaxation())
    np.testing.assert_allclose(kept.outputs["power"], new.outputs["power"], rtol=1e-12)


def test_a_camera_follows_the_beam_as_it_relaxes():
    camera = "model.add(CCDPixel('pixel', model.ETM.p2.o, 0.3, 0.2))"
    model, new = cold(camera), cold(camera)
    found = run(model, relaxation()).outputs["pixel"][0]
    for name, value in numbers(model).items():
        new.get(name).value = value
    assert found == pytest.approx(new.run()["pixel"], rel=1e-8)


def test_a_wrong_retrace_draws_a_warning():
    with pytest.warns(RomhomWarning, match="retraces this model wrongly"):
        run(cold("model.inside.nr = 1.4"), relaxation(2))


def test_an_unsafe_change_after_relaxing_draws_a_warning():
    series = Series(relaxation(1), Change({"thermal.coating_radius": 3e-3}), Noxaxis())
    with pytest.warns(RomhomWarning, match="coating_radius has changed since the model began"):
        run(cold(), series)
