import os
import subprocess
import sys

import numpy as np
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


def test_a_text_map_and_its_matrix_load_neither_hdf5_nor_image_filters(tmp_path):
    x = np.linspace(-0.16, 0.16, 41)
    disc = romhom.maps.roughness(x, x, rms=1e-9, seed=1).height * (np.hypot(x, x[:, None]) < 0.15)
    romhom.MirrorMap(x, x, height=disc).save(path := tmp_path / "map.txt")
    script = (
        "import sys, romhom\n"
        "mirror = romhom.read_map(sys.argv[1]).with_aperture(0.14)\n"
        "romhom.DirectQuadrature(mirror).matrix(2160 + 400j, max_order=2)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True).split()
    assert "romhom.maps.reading" in loaded
    assert not {"h5py", "scipy.ndimage"}.intersection(loaded)


@pytest.mark.parametrize("name", romhom.__all__)
def test_every_public_name_resolves(name):
    assert getattr(romhom, name).__doc__
