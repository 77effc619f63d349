"""The compiled replay is loaded safely: by our own loader, or else by Numba."""

import subprocess
import sys
from pathlib import Path

import pytest

from romhom._support.compiling.switch import OWN_LOADER

SOLVE = """
import sys, warnings, romhom
from romhom.blocks.machine import is_compiled
from tests.romhom.blocks.networks import *

warnings.simplefilter("error", romhom.RomhomWarning)
romhom.use_kernels("compiled")
for modes in (3, 19):
    network = RandomNetwork(4, modes, nodes=10)
    for transposed in (False, True):
        assert network.error(complexes(network.rng, 4, network.starts[-1]), transposed) < 1e-11
print(is_compiled(), "numba" in sys.modules)
"""
# The code then fits only on one side of 5 GB, and its constants find gaps on the other.
CROWD = """
import mmap
from romhom._support.compiling import native

def reserve(size):
    return mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0)

def link(code, link=native._link):
    small = [reserve(mmap.PAGESIZE) for _ in range(8000)]
    large = reserve(5 << 30)
    plugs = [reserve(2 * mmap.PAGESIZE) for _ in range(20000)]
    for each in small[::2]:
        each.close()
    return link(code)

native._link = link
"""


def run(preparation):
    command = [sys.executable, "-c", preparation + SOLVE]
    return subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True).split()


@pytest.mark.skipif(not OWN_LOADER, reason="Numba loads the code here")
def test_the_solver_loads_in_a_crowded_address_space():
    assert run(CROWD) == ["True", "False"]


def test_numba_loads_the_solver_where_our_loader_has_not_been_run():
    elsewhere = "from romhom._support.compiling import native, switch\n"
    assert run(elsewhere + "switch.OWN_LOADER = native._link = False") == ["True", "True"]
