"""Small Finesse models with synthetic maps, and their comparison with stock Finesse."""

import itertools
import re

import finesse
import numpy as np
from finesse.analysis.actions.base import convert_str_to_parameter
from finesse.knm import Map

import romhom

# A cavity lit through a substrate, behind a recycling mirror. Its spots are near 1 mm.
COUPLED = """
l L P=1
mod EOM f=20M midx=0.1
s s0 L.p1 EOM.p1
m PRM T=0.1 L=0 Rc=-12
m AR T=1 L=0
m ITM T=0.05 L=0 Rc=4
m ETM T=0.01 L=0 Rc=5
s s1 EOM.p2 PRM.p1 L=1
s s2 PRM.p2 AR.p1 L=1.3
s substrate AR.p2 ITM.p2 L=0.1 nr=1.45
s arm ITM.p1 ETM.p1 L=3
cav cavity ITM.p1.o
pd circulating ETM.p1.i
fd reflected PRM.p1.o f=0
fd transmitted ETM.p2.o f=0
modes(maxtem=3)
"""

# Each port of the element X is lit by a laser of its own, in a mixture of modes.
SPLITTER = """
bs X T=0.4 L=0 alpha=25 Rc=30 xbeta=2e-5 ybeta=-3e-5
l L1 P=1
l L2 P=2
l L3 P=3
l L4 P=4
s s1 L1.p1 X.p1 L=1
s s2 L2.p1 X.p2 L=1
s s3 L3.p1 X.p3 L=0.2 nr=1.45
s s4 L4.p1 X.p4 L=0.2 nr=1.45
"""
MIRROR = """
m X T=0.4 L=0 Rc=30 xbeta=2e-5 ybeta=-3e-5
l L1 P=1
l L2 P=2
s s1 L1.p1 X.p1 L=1 nr=1.1
s s2 L2.p1 X.p2 L=0.2 nr=1.45
"""
LENS = """
lens X f=20
l L1 P=1
l L2 P=2
s s1 L1.p1 X.p1 L=1
s s2 L2.p1 X.p2 L=0.2
"""
ELEMENTS = {
    "mirror": MIRROR,
    "beam splitter": SPLITTER,
    "lens": LENS,
    "astigmatic lens": LENS.replace("lens X f=20", "alens X fx=20 fy=-30"),
}


def parsed(script):
    model = finesse.Model()
    model.parse(script)
    return model


def surface(seed=0):
    """Return the axes, height and amplitude of an off-centre, oblong map with no symmetry."""
    x, y = np.linspace(-3.1e-3, 3.4e-3, 141), np.linspace(-3.3e-3, 3e-3, 130)
    terms = np.random.default_rng(seed).normal(size=(4, 4))
    height = 2e-9 * np.polynomial.polynomial.polygrid2d(y / 2e-3, x / 2e-3, terms)
    amplitude = (np.hypot(x - 2e-4, y[:, None]) < 2.9e-3) * (1 - 0.3 * (x + 3.1e-3))
    return x, y, height, amplitude


def rough_map(seed=0, **keywords):
    return Map(*surface(seed), **keywords)


def coupled_cavity():
    model = parsed(COUPLED)
    model.ITM.surface_map, model.ETM.surface_map = rough_map(1), rough_map(2)
    return model


def lone_element(kind, **map_keywords):
    """Return a model of one mapped element between astigmatic beams that do not match."""
    model = parsed(ELEMENTS[kind] + "modes(maxtem=3)")
    model.parse("gauss g1 L1.p1.o w0x=1e-3 zx=-1.5 w0y=0.9e-3 zy=0.4")
    model.parse("gauss g2 L2.p1.o w0x=0.9e-3 zx=-0.5 w0y=1e-3 zy=0.1")
    for port in range(1, len(model.X.optical_nodes) // 2 + 1):
        model.parse(f"fd out{port} X.p{port}.o f=0")
        model.get(f"L{port}").tem(1, 0, 0.5, 20)
        model.get(f"L{port}").tem(1, 2, 0.3, 70)
    setattr(model.X, "OPD_map" if "lens" in kind else "surface_map", rough_map(**map_keywords))
    return model


def without_maps(model):
    bare = model.deepcopy()
    for element in bare.elements.values():
        for attribute in ("surface_map", "OPD_map"):
            if hasattr(element, attribute):
                setattr(element, attribute, None)
    return bare


def detectors(solution):
    return {name: solution[name] for name in solution.outputs}


def distance(ours, theirs):
    """Return the largest difference of any output, relative to that output's largest value."""
    assert ours.keys() == theirs.keys()
    return np.max([np.abs(ours[k] - theirs[k]).max() / np.abs(theirs[k]).max() for k in theirs])


def single_runs(model, action=None, read=detectors):
    """Return what stock Finesse gives, with a new model for each point of a sweep."""
    if not (isinstance(action, str) and re.match(r"x\d?axis", action)):
        return read(model.deepcopy().run(action))
    holder = model.deepcopy()
    holder.parse(action)
    sweep, points = holder.analysis, []
    for values in itertools.product(*sweep.axes):
        new = model.deepcopy()
        for name, value in zip(sweep.parameters, values, strict=True):
            convert_str_to_parameter(new, name).value = value
        points.append(read(new.run("noxaxis()")))
    return {
        name: np.reshape([each[name] for each in points], sweep.out_shape + np.shape(first))
        for name, first in points[0].items()
    }


def assert_as_stock(model, action=None, read=detectors, **keywords):
    """Check that both solvers give the answer of single stock runs, and that the maps matter."""
    stock, bare = single_runs(model, action, read), read(without_maps(model).run(action))
    for solver, subject in (("blocks", model.deepcopy()), ("klu", model)):
        ours = romhom.finesse.run(subject, action, solver=solver, **keywords)
        assert distance(read(ours), stock) < 1e-9
    assert distance(bare, stock) > 1e-5
