import numpy as np
import pytest
from finesse.analysis import actions

from romhom.finesse import converged
from tests.romhom.finesse.convergence.layouts import apart, at_high_order, bump, linear, parsed


def mismatch(model, node, factor):
    beam = model.beam_trace()[model.get(node)].qx
    model.parse(f"gauss other {node} w0={factor * beam.w0} z={beam.z}")


def mismatched_arm(more=""):
    script = """
        laser main
        mirror ITM T=100u L=0
        mirror ETM T=100u L=0 Rc=4.3
        link(main, 0.1, ITM, 1.3, ETM)
        cavity arm ITM.p2.o
        pd inside ETM.p1.i
    """
    model = parsed(script + more, order=0)
    mismatch(model, "main.p1.o", 0.9)
    return model


def test_a_mode_scan_finds_the_resonance_of_a_faint_high_mode():
    model = mismatched_arm()
    peak = -3 * model.arm.gouy[0]  # That of order 6.
    sweep = actions.Xaxis("ETM.phi", "lin", peak - 20, peak, 2)
    expected = at_high_order(model, sweep)["inside"]
    with converged(model):
        assert model.run(sweep)["inside"] == pytest.approx(expected, rel=3e-3)
    assert expected[2] > 30 * expected[1]


def test_demodulated_shot_noise_counts_each_mode_once():
    model = linear("""
        fsig(1k)
        sgen move ETM.mech.z
        qshot1 once plate.p1.o 15M 20
        qshot1 ratio plate.p1.o 15M 20 nsr=true
        qshot2 twice plate.p1.o 15M 20 30M 50
        fd lower plate.p1.o -15M
        fd middle plate.p1.o 0
        fd upper plate.p1.o 15M
    """)
    model.END.DC = 0.2
    high = at_high_order(model)
    with converged(model):
        found = model.run()["REFL_shot_noise"]
    # Vacuum at ±30 MHz and ±15 MHz beats with one field each, and at 0 Hz with both sidebands.
    lower, middle, upper = (high[name] for name in ("lower", "middle", "upper"))
    watts = np.square(np.abs([lower, upper, middle, middle, lower + upper])).sum()
    assert found == pytest.approx(np.sqrt(watts * 6.62607015e-34 * model.f0 / 2), rel=3e-3)

    model.ETM.surface_map = model.plate.OPD_map = None
    single = at_high_order(model, order=0)
    with converged(model):
        found = model.run()
    for name in ("once", "ratio", "twice", "REFL_shot_noise"):
        assert found[name] == pytest.approx(single[name], rel=1e-9, abs=0), name


def test_a_squeezers_sidebands_meet_a_map_that_no_laser_reaches():
    model = linear("""
        fsig(1k)
        squeezer source 10
        lens window f=inf
        isolator guard S=inf
        link(source, 0.2, window, 0.1, guard, 0.1, ETM.p2)
        sgen drive source.upper
        ad passed window.p2.o f=fsig n=0 m=0
    """)
    model.window.OPD_map = bump(200e-9)
    with converged(model):
        found = model.run()["passed"]
    assert apart(found, at_high_order(model, order=2)["passed"]) < 3e-3 < 1 - abs(found)


@pytest.mark.parametrize(
    ("element", "port"), [("isolator last", 2), ("modulator last 3M 0.3", 2), ("dbs last", 3)]
)
def test_a_mismatch_may_be_at_an_element_that_takes_no_map(element, port):
    node = f"last.p{port}.o"
    model = linear(f"{element}\nlink(ETM.p2, 0.3, last.p1)\nad wide {node} 0 n=2 m=0")
    mismatch(model, node, 0.93)
    sweep = "xaxis(ETM.Rcx, lin, 4.2, 4.4, 1)"
    with converged(model):
        found = model.run(sweep)["wide"]
    assert apart(found, at_high_order(model, sweep)["wide"]) < 3e-3


def test_a_search_on_a_signal_has_the_fields_that_the_signal_needs():
    model = mismatched_arm("fsig(1)\nsgen flicker main.amp\nad upper ETM.p1.i f=fsig")
    model.fsig.f = model.arm.FSR * 4 * model.arm.gouy[0] / 360  # Order 4 resonates.
    search = actions.Maximize("upper", "ETM.phi", bounds=[-0.01, 0.01], tol=1e-6)
    expected = at_high_order(model, search, 8).result.fun
    with converged(model):
        assert model.run(search).result.fun == pytest.approx(expected, rel=3e-3)
