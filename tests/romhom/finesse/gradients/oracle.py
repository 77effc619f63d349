"""Models, and their derivatives by differences of stock Finesse."""

from contextlib import contextmanager

import numpy as np
from finesse.knm import Map

from tests.romhom.finesse.models import parsed, surface

RING = """
variable lossy 1e-3
variable side 1.2
variable rf 20e6
l L P=2
mod EOM f=rf midx=0.3
lens match f=4
link(L, 0.3, EOM, 0.5, match, 0.7, IC.p1)
gauss beam L.p1.o w0=0.9e-3 z=-0.4
bs IC T=0.05 L=lossy alpha=30
bs FAR T=0.002 L=lossy/2 alpha=30 Rc=9 xbeta=2e-6 ybeta=-3e-6
bs OC T=0.02 L=0 alpha=30 phi=0.2
s a IC.p3 FAR.p1 L=side
s b FAR.p2 OC.p1 L=side
s c OC.p2 IC.p4 L=1.1
cav ring IC.p3.o priority=1
dof tune FAR.dofs.z +1 OC.dofs.z -0.5 DC=0.1
pd circulating FAR.p1.i
pd1 beat IC.p2.o f=rf
ad upper OC.p3.o f=rf
readout_rf REFL IC.p2.o f=rf phase=80 output_detectors=true
modes(maxtem=2)
"""

CAVITY = """
l L P=1
mod EOM f=20M midx=0.2
m ITM T=0.05 L=1e-4 Rc=-4
m ETM T=0.01 L=1e-4 Rc=5 xbeta=3e-6
link(L, 1, EOM, 1, ITM, 3, ETM)
cav cavity ITM.p2.o
pd circulating ETM.p1.i
modes(maxtem=2)
"""


def ring():
    model = parsed(RING)
    model.FAR.surface_map = Map(*surface(3))
    return model


def cavity(extra=""):
    return parsed(CAVITY + extra)


def direction(data, seed):
    """Return heights of about 1 m with no symmetry, and no piston under a beam of a sixth."""
    x, y = data.x / np.ptp(data.x), data.y[:, None] / np.ptp(data.y)
    a, b, c, d = np.random.default_rng(seed).uniform(4, 14, size=4)
    height = np.sin(a * x + b * y / 2 + 1) + x * np.cos(c * y - d * x) + 9 * x * y**2
    return height - np.average(height, weights=np.exp(-72 * (x**2 + y**2)))


@contextmanager
def moved(model, name, amount):
    """Add `amount` to a parameter or to a map's heights."""
    owner, _, attribute = name.rpartition(".")
    if attribute.endswith("_map"):
        data = getattr(model.get(owner), attribute)
        former = data.opd.copy()
        data.opd[:] += amount
        yield
        data.opd[:] = former
        return
    parameters = [model.get(name + axis) for axis in (("x", "y") if attribute == "Rc" else ("",))]
    former = [each.value for each in parameters]
    model.unlock_dof_parameters()
    for each, value in zip(parameters, former, strict=True):
        each.value = value + amount
    yield
    for each, value in zip(parameters, former, strict=True):
        each.value = value


def read(model, of, action=None):
    """Return the detectors of a stock run as one vector, after `action` if there is one."""
    if action:
        model.run(action)
    solution = model.run()
    return np.concatenate([np.ravel(solution[name]) for name in of])


def differences(function, step):
    """Return the central difference of fourth order."""
    near, far = (function(n * step) - function(-n * step) for n in (1, 2))
    return (8 * near - far) / (12 * step)


def stock_slope(model, of, name, step, along=1.0, action=None):
    def at(amount):
        with moved(model, name, amount * along):
            return read(model, of, action)

    return differences(at, step)


def our_slope(found, name, along=None):
    slopes = [found[detector, name] for detector in found.of]
    if along is not None:
        slopes = [(each * along).sum(axis=(-2, -1)) for each in slopes]
    return np.concatenate([np.ravel(each) for each in slopes])


def assert_agrees(found, model, name, step, along=None, action=None):
    """Check to 1e-6, or where a step hardly moves a reading, to the rounding of the differences."""
    stock = stock_slope(model, found.of, name, step, 1.0 if along is None else along, action)
    values = [np.ravel(found.values[detector]) for detector in found.of]
    rounding = 1e-12 / step * np.concatenate([np.full(v.size, abs(v).max()) for v in values])
    assert (abs(stock) > 1e3 * rounding).any(), f"nothing depends on {name}"
    excess = abs(our_slope(found, name, along) - stock) / (1e-6 * abs(stock) + rounding + 1e-300)
    assert excess.max() < 1, (name, excess)
