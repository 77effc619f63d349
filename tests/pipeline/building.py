"""Small specifications, and ways to build them, for the tests of the offline half."""

import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from pipeline import BeamGrid, BuildSpec, Grid, Span
from pipeline.builder import run_build

ROMHOM = [sys.executable, "-c", "from romhom._support.launch import main; main()"]
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


def etm_beams(w0_samples, z_samples):
    return BeamGrid(Span(4.7e-3, 12e-3, w0_samples), Span(2110, 2200, z_samples))


# 143 beams make 36 chunks, of which the last is short.
MATCHED = BuildSpec(max_order=4, tolerance=1e-9, grid=Grid(0.16, 241), beam=etm_beams(13, 11))
MISMATCHED = replace(MATCHED, max_order=3, beam=etm_beams(3, 2), beam_out=etm_beams(4, 3))
CHUNKS = 36


def outcome(client, spec, out, store=None, strategy="pooled"):
    """Build on `client`, and return the interpolant with the counts of the work done."""
    return run_build(spec, out, store, nullcontext(lambda: client), strategy, progress=False)


def romhom(*arguments, **options):
    """Run the command in a process of its own."""
    command = [*ROMHOM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=180, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(first, second):
    np.testing.assert_array_equal(first.nodes, second.nodes)
    np.testing.assert_array_equal(first.basis, second.basis)
    assert first.record.pass_errors == second.record.pass_errors
