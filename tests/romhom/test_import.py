import os
import subprocess
import sys

import pytest

import romhom

HEAVY = {"dask", "distributed", "zarr", "numba", "matplotlib", "finesse", "pipeline"}
HEAVY |= {"xarray", "skfem"}
USE = """
import numpy as np
x = np.linspace(-1, 1, 99)
roq = romhom.ReducedQuadrature(romhom.MirrorMap(x, x), spot_range=(0.3, 0.4), max_order=2)
roq.matrix(romhom.BeamParameter(0.35, 0), max_order=2)
romhom.read_map, romhom.cavity, romhom.analytic, romhom.compose, romhom.substrate
"""


@pytest.mark.parametrize("code", ["", USE])
def test_the_library_loads_nothing_heavy(code):
    script = f"import sys, romhom\n{code}\nprint(*sys.modules)"
    environment = os.environ | {"ROMHOM_KERNELS": "auto"}
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    loaded = loaded.split()
    assert "romhom" in loaded
    assert not HEAVY.intersection(loaded)


@pytest.mark.parametrize("name", romhom.__all__)
def test_every_public_name_resolves(name):
    assert getattr(romhom, name).__doc__
