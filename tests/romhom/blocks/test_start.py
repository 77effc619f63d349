"""How a new process comes by the compiled replay."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from romhom._support.compiling.switch import OWN_LOADER
from tests.romhom.blocks.networks import Ring

pytestmark = pytest.mark.skipif(not OWN_LOADER, reason="Numba loads the code here")

SCRIPT = """
import sys, warnings
warnings.simplefilter("error")
from romhom._support.compiling import native
from romhom.blocks.machine import is_compiled
from tests.romhom.blocks.networks import *

{preparation}
for modes in (3, 19):
    network = RandomNetwork(4, modes, nodes=10)
    network.system.foresee({points})
    for transposed in (False, True):
        assert network.error(complexes(network.rng, 4, network.starts[-1]), transposed) < 1e-11
print(is_compiled(), "numba" in sys.modules)
"""
NO_COMPILER = "native._compiled_apart = None"


def run(preparation="", points=1, **variables):
    script = SCRIPT.format(preparation=preparation, points=points)
    environment = os.environ | {"ROMHOM_KERNELS": "auto"} | variables
    root = Path(__file__).parents[3]
    return subprocess.check_output(
        [sys.executable, "-c", script], cwd=root, env=environment
    ).split()


def test_a_new_process_loads_the_code_without_numba():
    Ring(2, 0.1)
    assert run(NO_COMPILER, points=1000) == [b"True", b"False"]


def test_a_short_script_does_not_wait_for_the_compiler(tmp_path):
    assert run(NO_COMPILER, NUMBA_CACHE_DIR=str(tmp_path)) == [b"False", b"False"]
    assert not any(tmp_path.iterdir())


def test_the_code_runs_on_a_processor_without_wide_registers():
    assert run(points=10**6, NUMBA_CPU_NAME="generic") == [b"True", b"False"]
