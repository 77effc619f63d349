"""Small models whose synthetic maps are so smooth that Finesse converges by `HIGH_ORDER`."""

import finesse
import numpy as np
from finesse.knm import Map

import romhom

HIGH_ORDER = 10
X = np.linspace(-4e-3, 4e-3, 121)

RING = """
laser main P=1
gauss beam main.p1.o w0x=0.62m zx=-1.2 w0y=0.66m zy=-1.1 priority=2
modulator eom f=40M midx=0.3
isolator guard
beamsplitter M1 T=0.03 L=0 alpha=30
beamsplitter M2 T=0.02 L=0 alpha=30 ybeta=3u
beamsplitter M3 T=0.001 L=0 alpha=20 Rc=4.3 xbeta=2u
link(main, 0.2, eom, 0.2, guard, 0.2, M1.p1)
link(M1.p3, 0.8, M2.p1)
link(M2.p2, 1, M3.p1)
link(M3.p2, 1, M1.p4)
cavity ring M1.p3.o priority=3
laser second P=0.5 f=7M
link(second, 0.3, M2.p3)
pd inside M2.p1.i
pd backwards M3.p2.i
pd reflected M1.p2.o
pd1 error M1.p2.o 40M 0
ad coma M2.p1.i 0 n=1 m=1
"""
LINEAR = """
laser main P=20
modulator eom f=15M midx=0.2
lens plate f=inf
mirror ITM T=0.02 L=0
mirror ETM T=0.001 L=0 Rc=4.3
link(main, 0.2, eom, 0.2, plate.p1)
link(plate.p2, 0.1, ITM, 1.3, ETM)
cavity arm ITM.p2.o
dof END ETM.dofs.z
readout_rf REFL plate.p1.o f=15M output_detectors=true
readout_dc OUT ETM.p2.o output_detectors=true
lock hold REFL.outputs.I END.DC 1 1e-8
pd inside ETM.p1.i
"""


def bump(height, x0=0.3e-3, y0=-0.2e-3, width=1e-3):
    """Return a Gaussian bump off the axis, on a mirror that has no edge."""
    shape = np.exp(-((X - x0) ** 2 + (X[:, None] - y0) ** 2) / width**2)
    return Map(X, X, height * (shape - 0.45), np.ones_like(shape))


def parsed(script, order=2):
    model = finesse.Model()
    model.parse(script)
    model.modes(maxtem=order)
    model.phase_config(zero_k00=True)
    return model


def ring():
    model = parsed(RING)
    model.M3.surface_map, model.M1.surface_map = bump(12e-9), bump(8e-9, -0.4e-3)
    return model


def linear(more=""):
    model = parsed(LINEAR + more)
    model.ETM.surface_map, model.plate.OPD_map = bump(25e-9), bump(60e-9, -0.2e-3)
    return model


def at_high_order(model, action=None, order=HIGH_ORDER):
    copy = model.deepcopy()
    copy.modes(maxtem=order)
    return romhom.finesse.run(copy, action)


def apart(found, expected):
    """Return the largest difference, over the largest value."""
    return np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()
