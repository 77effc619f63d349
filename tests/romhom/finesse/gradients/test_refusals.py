import numpy as np
import pytest
from finesse.knm import Map

import romhom
from romhom.finesse.gradients.adjoint import Adjoint
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import surface


def state(model):
    """Return all that a user can see of the model, without running it."""
    return (
        [(p.full_name, repr(p.value), p.is_tunable) for p in model.all_parameters],
        [each.ABCD.tolist() for each in model.cavities],
        (model.is_built, model.analysis, list(model.elements)),
    )


SIGNALS = "fsig(10)\nsgen shake ETM.mech.z\n"


@pytest.mark.parametrize(
    ("extra", "of", "wrt", "message"),
    [
        ("", "circulatin", "L.P", "'circulatin', which is no detector.*such as circulating"),
        ("", "ITM", "L.P", "'ITM', which is no detector"),
        ("", "circulating", "ETM.Rcz", "'ETM.Rcz', which is no parameter.*ETM.Rc"),
        ("", "circulating", "ETM.p1", "'ETM.p1', which is no parameter"),
        ("", "circulating", "", "'', which is no parameter"),
        ("", [], "L.P", r"of is \[\]"),
        ("", "circulating", [3], r"wrt is \[3\]"),
        ("", "circulating", ["L.P", "L.P"], "'L.P' twice"),
        ("readout_dc R ETM.p2.o", "R_shot_noise", "L.P", "R_shot_noise reads a signal or noise"),
        ("knmd k ETM 11 0 0 0 0", "k", "L.P", "k is a KnmDetector"),
        ("", "circulating", "EOM.order", "EOM.order takes only whole numbers"),
        ("", "circulating", "ETM.misaligned", "ETM.misaligned takes only whole numbers"),
        ("m flat", "circulating", "flat.Rc", "flat.Rc is inf"),
        ("pd1 p ITM.p1.o f=20M", "p", "p.phase", "p.phase is None"),
        ("", "circulating", "ETM.R", r"ETM.R cannot change, since R \+ T \+ L"),
        ("m M R=1 L=0\nlink(ETM.p2, M)", "circulating", "M.L", "M.L cannot move either way from 0"),
        ("m M T=0 L=0\nlink(ETM.p2, M)\npd p M.p2.o", "p", "M.T", "not smooth in M.T at 0"),
        ("l dark P=0\nlink(dark, ETM.p2)", "circulating", "dark.P", "not smooth in dark.P at 0"),
        ("variable v 0\nmathd m abs(v)+circulating", "m", "v", "not smooth in v at 0"),
        ("pd1 p ITM.p1.o f=20M", "p", "EOM.f", "not smooth in EOM.f"),
        ("", "circulating", "ETM.surface_map", "ETM.surface_map .* no such map"),
    ],
)
def test_what_has_no_derivative_is_refused_by_name(extra, of, wrt, message):
    model = oracle.cavity(extra)
    before = state(model)
    with pytest.raises(romhom.RomhomError, match=message):
        romhom.finesse.gradient(model, of, wrt)
    assert state(model) == before


def test_an_unstable_cavity_is_refused_if_nothing_else_sets_a_beam():
    model = oracle.cavity("variable radius 5")
    model.ETM.Rcy = model.radius.ref
    model.radius = 2.5
    with pytest.raises(romhom.RomhomError, match=r"cavity is unstable.* -0.05 .*circulating.*L\.P"):
        romhom.finesse.gradient(model, "circulating", "L.P")


def test_maps_that_finesse_ignores_or_keeps_to_itself_are_refused():
    model = oracle.cavity()
    x, y, height, _ = surface()
    model.ETM.surface_map = Map(x * (1 + 9 * x), y, height)
    with pytest.raises(romhom.RomhomError, match=r"ETM.surface_map .* equal steps"):
        romhom.finesse.gradient(model, "circulating", "ETM.surface_map")
    model.modes("off")
    with pytest.raises(romhom.RomhomError, match=r"ETM.surface_map .* plane waves"):
        romhom.finesse.gradient(model, "circulating", "ETM.surface_map")


def test_a_model_whose_history_counts_is_refused():
    model = oracle.cavity("lens hot f=1k\nlink(ETM.p2, hot)")
    x, y, height, _ = surface()
    keywords = {"auto_remove_curvatures": True, "put_focal_length": model.hot.f}
    model.hot.OPD_map = Map(x, y, lambda _, model, sim: height, **keywords)
    with pytest.raises(romhom.RomhomError, match="sets its own parameters"):
        romhom.finesse.gradient(model, "circulating", "L.P")


def test_a_map_that_changes_by_itself_is_refused():
    model, (x, y, height, _), rng = oracle.cavity(), surface(), np.random.default_rng(0)
    model.ETM.surface_map = Map(x, y, lambda _, model, sim: rng.normal() * height)
    with pytest.raises(romhom.RomhomError, match=r"not the same once L\.P is back at 1\."):
        romhom.finesse.gradient(model, "circulating", "L.P")


def test_a_model_in_the_middle_of_a_run_is_refused():
    model = oracle.cavity()
    with model.built(), pytest.raises(romhom.RomhomError, match="middle of a run"):
        romhom.finesse.gradient(model, "circulating", "L.P")


def test_an_image_with_too_many_pixels_is_refused():
    with pytest.raises(romhom.RomhomError, match="image and the other detectors read 160,000"):
        romhom.finesse.gradient(
            oracle.cavity("ccd image ETM.p2.o xlim=2 ylim=2 npts=400"), "image", "L.P"
        )


def test_an_image_by_all_pixels_of_a_map_is_refused():
    model = oracle.cavity("ccd image ETM.p2.o xlim=2 ylim=2 npts=50")
    model.ETM.surface_map = Map(*surface())
    with pytest.raises(romhom.RomhomError, match="image and the other detectors read 2,500"):
        romhom.finesse.gradient(model, "image", "ETM.surface_map")


def test_other_arguments_are_checked():
    with pytest.raises(romhom.RomhomError, match=r"give a finesse\.Model"):
        romhom.finesse.gradient("l L", "circulating", "L.P")
    with pytest.raises(romhom.RomhomError, match=r"locks is \['length'\]"):
        romhom.finesse.gradient(oracle.cavity(), "circulating", "L.P", locks=["length"])


def test_a_model_with_signals_has_the_derivatives_of_its_carrier():
    model = oracle.cavity(SIGNALS + "qnoised noise ITM.p1.o")
    model.ETM.surface_map, model.ETM.phi = Map(*surface()), 0.3
    found = romhom.finesse.gradient(model, "circulating", ["ITM.T", "ETM.Rcx", "ETM.surface_map"])
    oracle.assert_agrees(found, model, "ITM.T", 1e-4)
    oracle.assert_agrees(found, model, "ETM.Rcx", 5e-3)
    along = oracle.direction(model.ETM.surface_map, 1)
    oracle.assert_agrees(found, model, "ETM.surface_map", 2e-11, along)


def test_the_model_is_left_as_it_was():
    model, of = oracle.ring(), ["circulating", "beat"]
    values, before, beam = oracle.read(model, of), state(model), model.FAR.p1.i.qx.q
    romhom.finesse.gradient(model, of, ["side", "OC.phi", "a.L", "FAR.alpha"])
    assert state(model) == before
    assert model.FAR.p1.i.qx.q == pytest.approx(beam, rel=1e-13)
    again = romhom.finesse.run(model)
    assert [again[name] for name in of] == pytest.approx(values, rel=1e-10)
    assert np.array_equal(oracle.read(model, of), values)


def test_an_interrupt_leaves_the_model_as_it_was(monkeypatch):
    model, terms = oracle.ring(), Adjoint.terms

    def interrupted(*arguments):
        found = terms(*arguments)
        if model.side.value != 1.2:
            raise KeyboardInterrupt
        return found

    before, expected = state(model), model.run()["circulating"]
    monkeypatch.setattr(Adjoint, "terms", interrupted)
    with pytest.raises(KeyboardInterrupt):
        romhom.finesse.gradient(model, "circulating", ["side", "OC.phi"])
    assert state(model) == before
    assert romhom.finesse.run(model)["circulating"] == pytest.approx(expected, rel=1e-10)
