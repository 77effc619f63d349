import numpy as np
import pytest
from finesse.detectors import BalancedHomodyneDetector, MathDetector
from finesse.symbols import Constant

import romhom
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.models import parsed

DETECTORS = """
variable gain 3
pd split ETM.p2.o pdtype=xsplit
pd masked ETM.p2.o
pd1 beat ITM.p1.o f=20M
pd1 quadrant ITM.p1.o f=20M phase=10*gain pdtype=xsplit
pd2 double ITM.p1.o f1=10M phase1=20 f2=30M phase2=gain
ad whole ITM.p1.o f=0
ad higher ITM.p1.o f=20M
ad one ETM.p2.o f=0 n=1 m=0
fd field ETM.p2.o f=-20M
ccdpx pixel ETM.p2.o x=0.3 y=0.1
fline cut ETM.p2.o npts=3 xlim=1
bp spot ETM.p1.i w
readout_dc DC ETM.p2.o output_detectors=true
readout_rf RF ITM.p1.o f=20M phase=20*gain output_detectors=true
mathd sums 2*circulating-DC.outputs.DC/split+gain*RF.outputs.Q
mathd parts real(whole*conj(one))+imag(-beat)+abs(higher)
mathd powers circulating**gain+2**masked+sqrt(beat)+exp(one)+log(masked)*log10(circulating)
mathd angles sin(masked)*cos(split)+tan(masked)+degrees(arctan2(split,masked))
mathd inverses arcsin(masked)+3*arccos(split)+arctan(circulating)+erf(masked)+jv(1,split)
mathd arrays sum(abs(field)**2)+dot(field,conj(field)*one)
mathd nested sums/parts*spot
"""


def test_every_kind_of_detector_agrees_with_stock_finesse():
    model = oracle.cavity(DETECTORS)
    model.ETM.phi = 0.4
    model.masked.select_mask([(0, 0)])
    model.higher.select_mask([(0, 0)])
    model.add(BalancedHomodyneDetector("homodyne", model.ETM.p2.o, phase=30))
    steps = {"ETM.phi": 2e-3, "ETM.xbeta": 1e-8, "ETM.Rcx": 2e-3, "gain": 1e-3}
    of = [each.name for each in model.detectors] + ["DC_DC", "RF_I", "RF_Q", "RF_DC"]
    found = romhom.finesse.gradient(model, of, list(steps))
    assert found["field", "gain"].shape == (6,)
    assert found.jacobian[:, 0] == pytest.approx(oracle.our_slope(found, "ETM.phi"))
    for name, step in steps.items():
        oracle.assert_agrees(found, model, name, step)


def test_a_readout_needs_no_output_detectors():
    script = "variable angle 30\nreadout_rf RF ITM.p1.o f=20M phase=angle output_detectors="
    silent, shown = (oracle.cavity(script + flag) for flag in ("false", "true"))
    silent.ETM.phi = shown.ETM.phi = 0.4
    found = romhom.finesse.gradient(silent, "RF_I", ["angle", "ETM.phi"])
    oracle.assert_agrees(found, shown, "angle", 0.1)
    oracle.assert_agrees(found, shown, "ETM.phi", 2e-3)


DARK = """
l L
m M T=0 L=0
link(L, M)
gauss beam L.p1.o w0=1e-3 z=0
modes(maxtem=1)
ad dark M.p2.o f=0
pd lit M.p1.o
mathd power abs(dark)**2+lit
mathd modulus abs(dark)
mathd root sqrt(power-lit)
mathd spread std(lit)
mathd pole_of 1/abs(dark)
"""


def test_the_power_of_a_dark_amplitude_is_smooth():
    found = romhom.finesse.gradient(parsed(DARK), "power", "L.P")
    assert found["power", "L.P"] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("dark", "modulus or the phase"),
        ("modulus", "modulus or the phase"),
        ("root", "sqrt has no finite slope"),
        ("spread", "modulus or the phase"),
        ("pole_of", "no derivative"),
    ],
)
def test_a_reading_without_a_slope_is_refused(name, reason):
    with pytest.raises(romhom.RomhomError, match=f"^{name} .*{reason}"):
        romhom.finesse.gradient(parsed(DARK), name, "L.P")


def test_the_jacobian_is_real_for_real_detectors_and_in_the_order_asked():
    model = oracle.cavity("pd back ITM.p1.o")
    found = romhom.finesse.gradient(model, [model.back, "circulating"], [model.L.P, "ITM.T"])
    assert found.jacobian.dtype == np.float64
    assert found.jacobian.tolist() == [[found[y, p] for p in ("L.P", "ITM.T")] for y in found.of]
    assert found.jacobian[:, 0] == pytest.approx([found.values[y] for y in ("back", "circulating")])
    assert "∂ back / ∂ ITM.T" in found._repr_html_()
    with pytest.raises(romhom.RomhomError, match=r"no derivative \('back', 'ETM.T'\)"):
        found["back", "ETM.T"]


def test_every_function_of_an_expression_agrees_with_stock_finesse():
    names = "abs neg pos conj real imag exp log log10 sin arcsin cos arccos tan arctan sqrt erf"
    names += " radians degrees deg2rad rad2deg"
    expressions = [f"{name}(P)" for name in names.split()]
    expressions += ["-P**2", "2**P", "P**P", "P//0.3+P", "1/P-P"]
    expressions += ["arctan2(P,2)", "jv(1,P)", "std(E)", "sum(E)", "dot(E,E)"]
    lines = [f"mathd y{index} {each}" for index, each in enumerate(expressions)]
    laser = "l L P=0.4\ngauss g L.p1.o w0=1m z=0\nmodes(maxtem=1)\npd P L.p1.o\nfd E L.p1.o f=0"
    model = parsed("\n".join([laser, *lines]))
    model.add(MathDetector("rest", -Constant(model.P) % 0.3))
    found = romhom.finesse.gradient(model, ["rest", *(f"y{i}" for i in range(len(lines)))], "L.P")
    oracle.assert_agrees(found, model, "L.P", 1e-4)
