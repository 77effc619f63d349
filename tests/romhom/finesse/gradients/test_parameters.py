import numpy as np
import pytest
from finesse.knm import Map

import romhom
from tests.romhom.finesse.gradients import oracle
from tests.romhom.finesse.gradients.oracle import assert_agrees
from tests.romhom.finesse.models import parsed, surface

OF = ["circulating", "beat", "upper", "REFL_I", "REFL_Q"]
STEPS = {
    "L.P": 1e-2,
    "lossy": 1e-5,
    "side": 1e-4,
    "rf": 1024.0,
    "EOM.midx": 1e-3,
    "match.f": 1e-2,
    "beam.w0x": 1e-6,
    "IC.T": 1e-4,
    "IC.phi": 2e-3,
    "FAR.Rcx": 2e-3,
    "FAR.Rc": 2e-3,
    "FAR.ybeta": 1e-7,
    "OC.xbeta": 1e-7,
    "c.L": 1e-4,
    "tune.DC": 2e-3,
    "REFL.phase": 0.1,
    # Expressions, of which one belongs to a degree of freedom.
    "FAR.L": 1e-5,
    "a.L": 1e-4,
    "OC.phi": 2e-3,
    # Finesse cannot change this in a simulation.
    "FAR.alpha": 2e-2,
}


@pytest.fixture(scope="module")
def of_ring():
    return romhom.finesse.gradient(oracle.ring(), OF, list(STEPS))


@pytest.fixture(scope="module")
def ring():
    return oracle.ring()


@pytest.mark.parametrize("name", STEPS)
def test_a_ring_agrees_with_differences_of_stock_finesse(of_ring, ring, name):
    assert_agrees(of_ring, ring, name, STEPS[name])


def test_the_values_are_those_of_a_run(of_ring, ring):
    solution = ring.run()
    for name in OF:
        assert of_ring.values[name] == pytest.approx(solution[name], rel=1e-10)
        assert np.iscomplexobj(of_ring[name, "lossy"]) == np.iscomplexobj(solution[name])


def test_the_remainder_of_a_step_in_everything_falls_as_its_square(of_ring, ring):
    names = "lossy", "side", "FAR.Rcx", "tune.DC", "match.f"
    slope = sum(STEPS[name] * oracle.our_slope(of_ring, name) for name in names)

    def at(size, names=names):
        if not names:
            return oracle.read(ring, OF)
        with oracle.moved(ring, names[0], size * STEPS[names[0]]):
            return at(size, names[1:])

    remainders = [abs(at(size) - at(0) - size * slope) for size in (1, 0.1, 0.01)]
    assert np.diff(np.log10(remainders), axis=0) == pytest.approx(-2, abs=0.05)


def test_a_plane_wave_cavity_has_the_slopes_of_its_closed_form():
    model = parsed("""
        l L P=3
        m ITM T=0.014 L=0
        m ETM T=5e-6 L=0 phi=0.05
        link(L, ITM, 4000, ETM)
        pd circulating ETM.p1.i
    """)
    found = romhom.finesse.gradient(model, "circulating", ["L.P", "ETM.phi", "ETM.L", "ETM.T"])
    r, angle = np.sqrt(0.986 * (1 - 5e-6)), np.radians(0.1)
    denominator = 1 + r**2 - 2 * r * np.cos(angle)
    power = 3 * 0.014 / denominator
    # The loss is 0, so its difference is one-sided.
    by_loss = power / denominator * (r - np.cos(angle)) * r / (1 - 5e-6)
    by_tuning = -power / denominator * 2 * r * np.sin(angle) * np.radians(2)
    assert found.jacobian[0] == pytest.approx([power / 3, by_tuning, by_loss, by_loss], rel=1e-7)


class OwnMap(Map):
    def get_z(self, *arguments, **keywords):
        return super().get_z(*arguments, **keywords)


@pytest.mark.filterwarnings("ignore:Finesse integrates these maps itself")
@pytest.mark.parametrize("kind", [Map, OwnMap])
def test_a_map_that_is_a_function_follows_a_parameter_that_it_does_not_declare(kind):
    model = oracle.cavity("variable heat 0.5")
    x, y, height, amplitude = surface()
    model.ETM.surface_map = kind(x, y, lambda _, model, sim: float(model.heat) * height, amplitude)
    assert_agrees(romhom.finesse.gradient(model, "circulating", "heat"), model, "heat", 1e-2)


def test_the_plug_in_may_be_on_or_keep_the_model_built():
    model, wrt = oracle.cavity(), ["ETM.phi", "ETM.Rc"]
    with romhom.finesse.enabled(), romhom.finesse.keep_built(model, ["ETM.phi"]) as live:
        live.run()
        model.ETM.phi = 0.3
        found = romhom.finesse.gradient(model, "circulating", wrt)
        after = live.run()["circulating"]
    assert after == pytest.approx(model.run()["circulating"], rel=1e-12)
    for name in wrt:
        assert_agrees(found, model, name, 2e-3)


def test_builds_that_order_their_frequencies_differently_serve_one_gradient():
    model = parsed("""
        variable base 9099471
        l L
        mod EOM f=base midx=0.2
        mod MIDDLE f=5*base midx=0.1
        mod FAST f=13*base midx=0.3
        m M T=0.5 L=0
        link(L, EOM, MIDDLE, FAST)
        s way FAST.p2 M.p1 L=1 nr=1.2
        ad upper M.p2.o f=FAST.f
        ad lower M.p2.o f=-EOM.f
    """)
    # The index needs builds of its own, in which no frequency changes.
    for frequency in ("FAST.f", "EOM.f"):
        found = romhom.finesse.gradient(model, ["upper", "lower"], [frequency, "way.nr"])
        assert_agrees(found, model, frequency, 1024.0)
        assert_agrees(found, model, "way.nr", 1e-3)


def random_model(seed):
    """Return a recycled cavity behind a beam splitter, and steps for some of its parameters."""
    rng = np.random.default_rng(seed)
    u = rng.uniform
    model = parsed(f"""
        l L P={u(0.5, 5)}
        mod EOM f={rng.integers(5, 50)}M midx={u(0.1, 0.5)} mod_type={rng.choice(["am", "pm"])}
        bs BS T={u(0.3, 0.7)} L={u(0, 0.01)} alpha={u(5, 45)} Rc={u(50, 90)}
        m PRM T={u(0.05, 0.3)} L={u(0, 0.01)} Rc={u(-15, -9)} phi={u(-90, 90)}
        lens lens f={u(20, 60)}
        m AR T=1 L=0
        m ITM T={u(0.02, 0.2)} L={u(0, 0.01)} Rc={u(-5, -4)} ybeta={u(-1e-5, 1e-5)}
        m ETM T={u(0.001, 0.02)} L={u(0, 0.01)} Rc={u(4, 6)} phi={u(-1, 1)} xbeta={u(-1e-5, 1e-5)}
        link(L, 1, EOM, 1, BS.p1, BS.p2, 0.5, PRM, {u(0.5, 1.5)}, lens, 0.2, AR)
        s substrate AR.p2 ITM.p1 L=0.1 nr={u(1.2, 1.6)}
        s arm ITM.p2 ETM.p1 L={u(2, 3)}
        cav cavity ITM.p2.o
        gauss beam L.p1.o w0={u(0.8e-3, 1e-3)} z={u(-4, -2)}
        pd circulating ETM.p1.i
        pd1 beat BS.p4.o f=EOM.f phase={u(0, 360)}
        ad lower ETM.p2.o f=-EOM.f n=1 m=0
        ad back BS.p4.o f=0
        mathd ratio abs(back)**2/circulating
        modes(maxtem={rng.integers(1, 4)})
    """)
    model.phase_config(zero_k00=bool(seed % 2), zero_tem00_gouy=bool(seed % 3))
    model.get(rng.choice(["PRM", "ITM", "ETM"])).surface_map = Map(*surface(seed))
    steps = {"BS.Rcy": 0.3, "BS.xbeta": 1e-7, "PRM.Rc": 1e-2, "PRM.phi": 1e-2, "lens.f": 0.1}
    steps |= {
        "ITM.T": 1e-4,
        "ITM.Rcx": 1e-3,
        "ETM.ybeta": 1e-7,
        "arm.L": 2e-4,
        "substrate.nr": 1e-3,
    }
    return model, {name: steps[name] for name in rng.permutation(list(steps))[:3].tolist()}


@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_stock_finesse(seed):
    model, steps = random_model(seed)
    (mapped,) = (each for each in (model.PRM, model.ITM, model.ETM) if each.surface_map)
    pixels, along = f"{mapped.name}.surface_map", oracle.direction(mapped.surface_map, seed)
    found = romhom.finesse.gradient(model, ["beat", "lower", "back", "ratio"], [*steps, pixels])
    for name, step in steps.items():
        assert_agrees(found, model, name, step)
    assert_agrees(found, model, pixels, 2e-11, along)
