"""Cameras, `mmd` and `optimal_q_detector` read what a single run of a new stock model reads."""

import finesse
import numpy as np
import pytest
from finesse.analysis.actions import Sweep
from finesse.detectors import CCDScanLine

import romhom.finesse
from romhom.finesse.optics import cameras

BENCH = """
l L P=2
mod EOM f=9M midx=0.6
lens match f=0.6
m A T=0.2 L=0 Rc=[-0.5, -0.6] phi=3 xbeta=2e-4
m B T=0.1 L=0 Rc=0.5 ybeta=-1e-4
nothing end
link(L, 0.1, EOM, 0.3, match, 0.5, A, 0.3, B)
s glass B.p2 end.p1 L=0.2 nr=1.45
cav ring A.p2.o
gauss beam L.p1.o w0=0.4m z=0
modes(maxtem=3)
"""
CAMERAS = """
ccd image B.p2.o xlim=[-1, 2] ylim=3 npts=6
ccd metres A.p1.o xlim=[1m, -0.5m] ylim=1m npts=5 w0_scaled=false
ccdline across A.p1.o xlim=3 y=0.4 npts=7
ccdline up B.p2.o ylim=3 npts=4
ccdpx pixel match.p2.o x=0.3 y=-0.2
fcam field end.p1.i xlim=2 ylim=[-3, 1] npts=5
fcam sideband A.p1.o xlim=2 ylim=2 npts=4 f=-EOM.f
fline cut match.p1.o ylim=2 x=0.5 npts=6 f=9M
fline lone A.p2.o xlim=[0.2, 0.3] npts=1
fpx spot match.p2.o x=0.3 y=0.1
fpx dark A.p1.o f=5
"""
MISMATCHES = """
mmd entering A.p1.i A.p2.o
mmd sagittal A.p1.i A.p2.o direction=y percent=true
mmd returning A.p1.i A.p1.o
mmd leaving B.p1.i B.p2.o
mmd matched match.p1.i match.p2.o
"""


def masked(model):
    model.image.add_to_mask((0, 0))
    model.field.select_mask("odd")
    model.pixel.add_to_mask((2, 0))


def second_laser(model):
    model.parse("l other P=0.5 f=9M phase=40\nlink(end.p2, other)")


VARIANTS = {
    "plain": lambda model: None,
    "masks": masked,
    "a laser on a sideband": second_laser,
    "true Gouy phase": lambda model: model.phase_config(zero_k00=False, zero_tem00_gouy=False),
    "chosen modes": lambda model: model.modes([(0, 0), (0, 1), (12, 0), (2, 3)]),
    "green": lambda model: setattr(model, "lambda0", 532e-9),
    "signals": lambda model: model.parse(
        "fsig(1k)\nsgen shake B.mech.z\nfpx beat A.p1.o x=0.2 f=fsig"
    ),
}


def new(detectors, variant="plain"):
    model = finesse.Model()
    model.parse(BENCH + detectors)
    VARIANTS[variant](model)
    return model


def assert_follows(make, name, values, tolerance=1e-11):
    swept = romhom.finesse.run(make(), Sweep(name, values, False))
    for point, value in enumerate(values):
        model = make()
        model.set(name, value)
        right = model.run()
        for each in right.outputs:
            error = np.abs(swept[each][point] - right[each]).max()
            assert error <= tolerance * np.abs(right[each]).max() + 1e-15, each


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_camera_follows_the_beam(variant):
    assert_follows(lambda: new(CAMERAS, variant), "match.f", [0.5, 0.9])


@pytest.mark.parametrize(
    ("name", "values"),
    [("B.Rcx", [0.4, 0.7]), ("beam.w0y", [3e-4, 5e-4]), ("glass.L", [0.1, 2]), ("B.phi", [1, 5])],
)
def test_cameras_and_mismatches_follow_any_parameter(name, values):
    assert_follows(lambda: new(CAMERAS + MISMATCHES), name, values)


def test_a_camera_follows_its_frequency():
    assert_follows(lambda: new(CAMERAS), "EOM.f", [7e6, 9e6, 5])


def test_the_optimal_beam_follows():
    def make():
        model = finesse.Model()
        model.parse("""
            l L
            m A T=0.5 L=0
            lens last f=1
            link(L, 0.8, A, 0.4, last)
            modes(even, maxtem=4)
            gauss beam L.p1.o w0=1m z=0
            gauss other A.p2.o w0=0.9m z=0.6
            optimal_q_detector best last.p2.o 0
        """)
        return model

    swept = romhom.finesse.run(make(), Sweep("last.f", [1, 3], False))["best"]
    model = make()
    model.last.f = 3
    assert swept[1][0].q == pytest.approx(model.run()["best"][0].q, rel=1e-6)
    assert abs(swept[1][0].q / swept[0][0].q - 1) > 0.1


def test_a_camera_keeps_its_last_image_and_the_model_no_trace_of_us():
    ours, stock = new(CAMERAS), new(CAMERAS)
    romhom.finesse.run(ours), stock.run()
    assert np.allclose(ours.field.at(x=1), stock.field.at(x=1), rtol=1e-11, atol=0)
    users = [len(model.B.p2.o.used_in_detector_output) for model in (ours, stock)]
    assert users[0] == users[1]


def test_a_mask_of_a_missing_mode_is_refused_as_in_finesse():
    model = new(CAMERAS)
    model.image.add_to_mask((3, 0))
    model.modes(maxtem=1)
    with pytest.raises(RuntimeError, match="do not exist in the model"):
        romhom.finesse.run(model)


def test_a_subclass_with_its_own_workspace_stays_with_finesse():
    seen = []

    class Own(CCDScanLine):
        def _get_workspace(self, sim):
            seen.append(super()._get_workspace(sim))
            return seen[-1]

    model = new(CAMERAS)
    model.add(Own("own", model.A.p1.o, 5, xlim=2))
    romhom.finesse.run(model)
    assert type(seen[0]).__module__.startswith("finesse.")
    assert not cameras.follows_the_beam(model.own)
    assert cameras.follows_the_beam(model.across)


def test_cameras_draw_a_table_of_any_size(monkeypatch):
    small = new("fcam field A.p1.o xlim=2 ylim=3 npts=5")
    table = np.zeros((9, 7), dtype=complex)
    table[8, 6] = 2**0.5
    monkeypatch.setattr(cameras, "amplitudes_at", lambda *_: table.copy())
    image = romhom.finesse.run(small)["field"]
    x, y = small.field.scaled_xdata, small.field.scaled_ydata
    mode = finesse.gaussian.HGMode((small.A.p1.o.qx, small.A.p1.o.qy), n=6, m=8)
    assert np.allclose(abs(image), abs(mode.un(x) * mode.um(y)[:, None]), rtol=1e-11)
