"""Advanced LIGO as finesse-ligo publishes it, with synthetic maps on its four test masses.

The model is GPL, so it is read from that project's wheel, which pip fetches on first use.
"""

import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

import finesse
import numpy as np
from finesse.analysis import actions
from finesse.knm import Map

VERSION = "1.0.15"
DOWNLOADS = Path(__file__).parent / ".downloads"
TEST_MASSES = "ITMX", "ETMX", "ITMY", "ETMY"
APERTURE = 0.163
AXIS = np.linspace(-0.17, 0.17, 201)

ARM = """
laser source
mirror ITM T=0.014 L=0 Rc=-1934
mirror ETM T=0 L=0 Rc=2245
link(source, ITM, 3994.5, ETM)
cavity arm ITM.p2.o
"""
# A strain signal, and the noise behind the mode cleaner.
STRAIN = """
fsig(1)
sgen strain_x LX.h
sgen strain_y LY.h phase=180
pd1 response OMC_OC.p3.o f=fsig
qnoised noise OMC_OC.p3.o
"""


@cache
def katscript() -> str:
    """Return aligo.kat, as Finesse 3.0.2 reads it."""
    wheel = DOWNLOADS / f"finesse_ligo-{VERSION}-py3-none-any.whl"
    if not wheel.exists():
        download = "pip", "download", "--quiet", "--no-deps", f"finesse-ligo=={VERSION}"
        subprocess.run([sys.executable, "-m", *download, "--dest", DOWNLOADS], check=True)
    with zipfile.ZipFile(wheel) as archive:
        script = archive.read("finesse_ligo/katscript/aligo.kat").decode()
    return script.replace("disabled=true", "enabled=false")


def polished(seed: int, heating: float = 0.0) -> Any:
    """Return a synthetic Finesse map: a figure error of 0.5 nm, and a bump `heating` m high."""
    terms = np.random.default_rng(seed).normal(size=(7, 7))
    figure = np.polynomial.legendre.leggrid2d(AXIS / AXIS[-1], AXIS / AXIS[-1], terms)
    radius = np.hypot(AXIS, AXIS[:, None])
    height = 5e-10 * figure / figure.std() + heating * np.exp(-2 * (radius / 0.06) ** 2)
    return Map(AXIS, AXIS, height, (radius <= APERTURE).astype(float))


def interferometer(max_order: int) -> Any:
    """Return the model with its four maps."""
    model = finesse.Model()
    model.parse(katscript())
    model.modes(maxtem=max_order)
    for seed, name in enumerate(TEST_MASSES):
        model.get(name).surface_map = polished(seed)
    return model


def search() -> Any:
    """Return the actions that find the operating point, tune the five locks and close them."""
    readouts = "CARM REFL9_I PRCL POP9_I SRCL POP45_I DARM AS45_I MICH2 REFL45_I"
    return actions.Series(
        actions.Maximize("PRG", ["PRCL.DC", "CARM.DC"]),
        actions.Minimize("Pas_carrier", ["DARM.DC", "MICH2.DC"]),
        actions.OptimiseRFReadoutPhaseDC(*readouts.split()),
        actions.SetLockGains(d_dof_gain=1e-10, gain_scale=0.5),
        actions.RunLocks(max_iterations=300),
    )
