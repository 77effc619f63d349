"""Where romhom has least to give: studies of small models, beside stock Finesse 3.

The time is the processor time of the work alone, on a new model each time.
"""

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import finesse
import numpy as np
from finesse.analysis.actions import FrequencyResponse3, Xaxis

import romhom
from benchmarks import aligo
from benchmarks.measure import Comparison

ARM = aligo.ARM + "pd circulating ETM.p1.i\n"
SIGNAL = "fsig(1)\nsgen shake ETM.mech.z\npd1 answer ITM.p1.o f=fsig\n"
# A telescope of two lenses matches a laser to a triangular mode cleaner.
CLEANER = """
laser source P=2
gauss seed source.p1.o w0=300u z=-0.05
lens first f=0.25
lens second f=0.4
beamsplitter coupler T=0.02 L=20u alpha=44
beamsplitter outlet T=0.02 L=20u alpha=44
beamsplitter apex T=50u L=20u alpha=2 Rc=2
link(source, 0.3, first, 0.68, second, 0.4, coupler.p1)
space base coupler.p3 outlet.p1 L=0.04
space out outlet.p2 apex.p1 L=0.6
space back apex.p2 coupler.p4 L=0.6
cavity cleaner coupler.p3.o
pd cleaned outlet.p3.o
"""
# Two arms with free mirrors, and detuned signal recycling.
MICHELSON = """
laser source P=2k
beamsplitter BS T=0.5 L=0
mirror SRM T=0.3 L=0 phi=88
link(source, 2, BS.p1)
link(BS.p4, 20, SRM)
fsig(1)
pd1 answer SRM.p2.o f=fsig
qnoised noise SRM.p2.o
""" + "".join(
    f"""
mirror ITM{arm} T=0.007 L=0 phi={tuning}
mirror ETM{arm} T=0 L=40u phi={tuning + offset}
link(BS.{port}, 6, ITM{arm})
space L{arm} ITM{arm}.p2 ETM{arm}.p1 L=3k
free_mass near{arm} ITM{arm}.mech mass=42
free_mass far{arm} ETM{arm}.mech mass=42
sgen strain{arm} L{arm}.h phase={2 * tuning}
"""
    for arm, port, tuning, offset in (("X", "p3", 90, 2e-4), ("Y", "p2", 0, -2e-4))
)


class Study(NamedTuple):
    script: str
    work: Callable[[Any], object]
    orders: tuple[int | None, ...] = (None, 0, 2, 4)
    """None is for plane waves."""
    target: float = 0.9


def _gains(model: Any) -> None:
    ends = [(model.ETM.p1.o, sign * model.fsig.f.ref) for sign in (1, -1)]
    model.run(FrequencyResponse3(np.linspace(1e3, 8e4, 100), ends, ends))


def _loop(model: Any) -> None:
    for model.ETM.phi in np.linspace(0, 0.1, 10):
        model.run()


def _coatings(model: Any) -> None:
    for loss in np.linspace(0, 1e-4, 30):
        model.apex.set_RTL(T=5e-5, L=loss)
        model.run()


def _copies(model: Any) -> None:
    for tuning in np.linspace(-1, 1, 20):
        twin = model.deepcopy()
        twin.apex.phi = tuning
        twin.run()


def _tied_waists(model: Any) -> None:
    model.seed.w0y = model.seed.w0x.ref
    model.run(Xaxis("seed.w0x", "lin", 2e-4, 4e-4, 200))


def _sweep(*axis: Any) -> Callable[[Any], object]:
    return lambda model: model.run(Xaxis(*axis))


_lens = _sweep("second.f", "lin", 0.3, 0.5, 200)
STUDIES = {
    "one point": Study(ARM, finesse.Model.run),
    "a loop of 10 runs": Study(ARM, _loop),
    "1,001 tunings": Study(ARM, _sweep("ETM.phi", "lin", -1, 1, 1000)),
    "101 curvatures": Study(ARM, _sweep("ETM.Rcx", "lin", 2200, 2300, 100)),
    "an arm's noise at 201 frequencies": Study(
        ARM + SIGNAL + "qnoised noise ITM.p1.o", _sweep("fsig.f", "log", 1, 1e4, 200)
    ),
    "`FrequencyResponse3` at 100 frequencies": Study(ARM + "fsig(1)", _gains),
    "a detector's noise at 1,001 frequencies": Study(
        MICHELSON, _sweep("fsig.f", "log", 3, 8e3, 1000), (None,), 1
    ),
    "201 lenses with `mmd`": Study(CLEANER + "mmd mismatch coupler.p1.i coupler.p3.o", _lens, (4,)),
    "201 lenses with a camera": Study(
        CLEANER + "ccdline profile coupler.p2.o xlim=4 npts=60", _lens, (4,)
    ),
    "201 tied waists": Study(CLEANER, _tied_waists, (4,), 0.5),
    "201 laser frequencies with signals": Study(
        ARM + SIGNAL, _sweep("source.f", "lin", 100, 5e3, 200), (4,), 0.3
    ),
    "a camera's picture of 301² pixels": Study(
        ARM + "fcam picture ITM.p1.o xlim=12 ylim=12 npts=301", finesse.Model.run, (20,), 20
    ),
    "a loop of 30 `set_RTL`": Study(CLEANER, _coatings, (4,), 4),
    "20 copies, each run once": Study(CLEANER, _copies, (4,), 1.5),
}


def run() -> list[Comparison]:
    """Return each study at the order where it gains least. The note has all of its orders."""
    rows = []
    for name, study in STUDIES.items():
        times = {order: _both_sides(study, order) for order in study.orders}
        gains = {order: stock / ours for order, (ours, stock) in times.items()}
        worst = min(gains, key=gains.__getitem__)
        note = "; ".join(f"{_modes(order)}: {gain:.2g}" for order, gain in gains.items())
        what, (ours, stock) = f"{name}, {_modes(worst)}", times[worst]
        note = note if len(gains) > 1 else ""
        rows.append(Comparison(what, ours, "stock Finesse", stock, study.target, note=note))
    return rows


def _modes(order: int | None) -> str:
    return "plane waves" if order is None else f"order {order}"


def _both_sides(study: Study, order: int | None) -> list[float]:
    """Return the least seconds of each side, from three turns."""

    def timed(ours: bool) -> float:
        with romhom.finesse.enabled() if ours else nullcontext():
            model = finesse.Model()
            model.parse(study.script)
            model.modes("off") if order is None else model.modes(maxtem=order)
            start = time.process_time()
            study.work(model)
            return time.process_time() - start

    turns = [(timed(True), timed(False)) for _ in range(3)]
    return [min(side) for side in zip(*turns, strict=True)]
