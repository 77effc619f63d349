"""A locked arm with synthetic maps, and its light as stock Finesse gives it."""

from functools import cache

import finesse
import numpy as np
from finesse.analysis.actions import DCFields
from finesse.cymath.homs import HGModes

import romhom
from romhom.finesse import HeatedMirror
from romhom.substrate import FUSED_SILICA, Heat, RingHeater, Substrate

MASS = Substrate(radius=0.17, thickness=0.2, material=FUSED_SILICA)
X = np.linspace(-0.17, 0.17, 121)
RING = Heat(ring=RingHeater(power=2.0, from_back=(0.02, 0.04)))
MIRRORS = [HeatedMirror("ITM", MASS, 0.5e-6, lens="plate"), HeatedMirror("ETM", MASS, 0.3e-6)]
ARM = """
laser L P=2000
modulator EOM f=9.1M midx=0.1
lens plate f=50k
mirror AR R=0 L=0
mirror ITM T=0.014 L=0 Rc=-1934
mirror ETM T=5e-6 L=50u Rc=2245
link(L, EOM, plate, AR)
space glass AR.p2 ITM.p1 L=0.2 nr=1.45
space tube ITM.p2 ETM.p1 L=3994.5
cavity arm ITM.p2.o
gauss input L.p1.o w=0.053 Rc=-1371
power_detector_dc circulating ETM.p1.i
power_detector_demod_1 error plate.p1.o f=EOM.f phase=0
modes(maxtem=4)
"""


def parsed(script):
    model = finesse.Model()
    model.parse(script)
    return model


@cache
def locked_arm():
    model = parsed(ARM)
    polish = romhom.maps.roughness(X, X, rms=3e-10, seed=1).with_aperture(0.163).flattened(0.06)
    model.ITM.surface_map, model.ETM.surface_map = polish.to_finesse(), polish.to_finesse()
    slope = np.diff(model.run("xaxis(ETM.phi, lin, -1e-4, 1e-4, 1)")["error"]).item() / 2e-4
    model.parse(f"lock resonance error ETM.phi {-1 / slope} {abs(1e-7 * slope)}")
    model.run("run_locks()")
    return model


def settings(model):
    maps = model.ITM.surface_map, model.ETM.surface_map, model.plate.OPD_map
    return [each.value for each in model.all_parameters], [id(each) for each in maps]


def fields(model, node, x=X, y=X):
    """Return the field of each frequency at `node`, by stock Finesse alone."""
    stock = model.deepcopy()
    amplitudes = stock.run(DCFields())[node][0]
    shapes = HGModes(tuple(stock.beam_trace()[stock.get(node)]), stock.homs, reverse_gouy=True)
    return np.tensordot(amplitudes, shapes.compute_2d_modes(x, y), 1)


def intensity(model, node, x=X, y=X):
    return (abs(fields(model, node, x, y)) ** 2).sum(axis=0)
