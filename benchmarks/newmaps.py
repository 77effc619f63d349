"""A synthetic map that has never been seen, and a process that has only just started."""

import os
import re
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import finesse
import numpy as np
from finesse.knm import Map

import romhom
from benchmarks.matrices import BEAM, WAVENUMBER, rough_mirror
from benchmarks.measure import Comparison, interleaved
from romhom import BeamParameter, DirectQuadrature, MirrorMap, ReducedQuadrature

README = Path(__file__).parents[1] / "README.md"
FINESSE = "Finesse `Map(...).scatter_matrix(...)`"
SPOTS = 0.055, 0.07

LOAD_WEIGHTS = """
import sys, romhom
romhom.ReducedQuadrature.load(sys.argv[1]).matrix(romhom.BeamParameter(12e-3, 2160), max_order=10)
"""
COMPILE = """
import romhom
romhom.use_kernels("compiled")
"""


def run() -> list[Comparison]:
    romhom.use_kernels("compiled")
    return [*_new_map(201, 15, 8), _new_lens(), *_new_map(1199, 10, 4), *_new_process()]


def _new_map(samples: int, direct_target: float, weights_target: float) -> list[Comparison]:
    mirror, beam = rough_mirror(samples), BeamParameter(12e-3, BEAM.z)
    x, height, amplitude = mirror.x.copy(), mirror.height.copy(), mirror.amplitude.copy()
    q, modes = finesse.BeamParam(q=beam.q), np.array(romhom.mode_indices(10), dtype=np.int32)

    def by_finesse():
        theirs = Map(x, x, opd=height, amplitude=amplitude)
        return theirs.scatter_matrix(q, WAVENUMBER, -2, modes, reverse_gouy=True).data

    def by_direct_sum():
        new = MirrorMap(x, x, height=height, amplitude=amplitude)
        return DirectQuadrature(new).matrix(beam, max_order=10)

    def by_weights():
        new = MirrorMap(x, x, height=height, amplitude=amplitude)
        return ReducedQuadrature(new, spot_range=SPOTS, max_order=10).matrix(beam, max_order=10)

    def in_numpy():
        romhom.use_kernels("numpy")
        matrix = by_direct_sum()
        romhom.use_kernels("compiled")
        return matrix

    ours = by_direct_sum, by_weights, in_numpy
    notes = [f"entries differ by {abs(call() - by_finesse()).max():.0e} at most" for call in ours]
    peer, direct, weights, plain = interleaved(by_finesse, *ours, rounds=21)
    nodes = ReducedQuadrature(mirror, spot_range=SPOTS, max_order=10).interpolant.size
    what = f"from the arrays of a {samples}² map to an order-10 matrix: "
    return [
        Comparison(what + "direct sum", direct, FINESSE, peer, direct_target, note=notes[0]),
        Comparison(what + "direct sum in NumPy", plain, FINESSE, peer, note=notes[2]),
        Comparison(
            what + "weights",
            weights,
            FINESSE,
            peer,
            weights_target,
            note=f"a shipped interpolant of {nodes} nodes; {notes[1]}",
        ),
    ]


def _new_lens() -> Comparison:
    """A deep map, whose heights alone do not show that its pixels can follow its slopes."""
    mirror, beam = rough_mirror(201), BeamParameter(12e-3, BEAM.z)
    x, amplitude = mirror.x.copy(), mirror.amplitude.copy()
    height = mirror.height + 1e-6 * np.exp(-(x**2 + x[:, None] ** 2) / 0.06**2)
    q, modes = finesse.BeamParam(q=beam.q), np.array(romhom.mode_indices(10), dtype=np.int32)

    def by_finesse():
        theirs = Map(x, x, opd=height, amplitude=amplitude)
        return theirs.scatter_matrix(q, WAVENUMBER, -2, modes, reverse_gouy=True).data

    def by_direct_sum():
        new = MirrorMap(x, x, height=height, amplitude=amplitude)
        return DirectQuadrature(new).matrix(beam, max_order=10)

    note = f"entries differ by {abs(by_direct_sum() - by_finesse()).max():.0e} at most"
    peer, direct = interleaved(by_finesse, by_direct_sum, rounds=21)
    what = "from the arrays of a 201² map with a 1 µm lens to an order-10 matrix: direct sum"
    return Comparison(what, direct, FINESSE, peer, 15, note=note)


def _new_process() -> list[Comparison]:
    example = re.findall(r"```python\n(.*?)```", README.read_text(), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as name:
        weights = Path(name) / "weights.h5"
        ReducedQuadrature(rough_mirror(1199), spot_range=SPOTS, max_order=10).save(weights)

        def process(code: str):
            def call() -> None:
                # As after an install: Python has its bytecode, and Numba has nothing.
                with tempfile.TemporaryDirectory() as cache:
                    changes = {"NUMBA_CACHE_DIR": cache, "PYTHONPYCACHEPREFIX": name}
                    changes |= {"ROMHOM_KERNELS": "auto", "PYTHONDONTWRITEBYTECODE": ""}
                    command = [sys.executable, "-c", code, weights]
                    subprocess.run(command, check=True, env=os.environ | changes)

            return call

        used, bare = "import numpy, scipy.interpolate, h5py", "import numpy, scipy, h5py"
        scripts = example, used, bare, LOAD_WEIGHTS, "import finesse"
        readme, imports, bare_imports, loading, peer = interleaved(*map(process, scripts), rounds=5)
        compiling = timeit.timeit(process(COMPILE + example), number=1)
    what = "new process, empty Numba cache: "
    return [
        Comparison(
            what + "the README's example",
            readme,
            f"`{used}`",
            imports,
            1 / 3,
            note="the packages that it uses",
        ),
        Comparison(
            "the same", readme, f"`{bare}`", bare_imports, note="`scipy` alone loads little"
        ),
        Comparison("the same", readme, "the same, made to compile every kernel", compiling),
        Comparison(what + "load weights, one matrix", loading, "`import finesse`", peer, 1),
    ]
