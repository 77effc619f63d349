"""A whole `romhom build` in processes of its own, timed and weighed from outside."""

import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from subprocess import PIPE
from typing import Any

import psutil

from pipeline import BuildSpec


@dataclass(frozen=True)
class Build:
    """What a build cost, from the start of its command to its end."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    """The largest sum of resident memory over the command and all of its descendants."""
    facts: dict[str, Any]
    """What `--json` printed."""

    @property
    def pass_seconds(self) -> float:
        """The time of the first pass."""
        return self.facts["seconds"]["pass 1"]


def etm(w0_samples: int) -> BuildSpec:
    """Return the preset `aligo-etm`, which has 100, with that many waists."""
    spec = BuildSpec.load("aligo-etm")
    return replace(spec, beam=spec.beam.resampled(w0_samples, spec.beam.z.samples))


def size(spec: BuildSpec) -> str:
    """Return the size of the rows, for a table."""
    return f"{spec.rows * spec.row_bytes / 1e9:.1f} GB"


def median(builds: Sequence[Build]) -> Build:
    """Return the build of the median time."""
    middle = statistics.median_low(build.seconds for build in builds)
    return next(build for build in builds if build.seconds == middle)


def run_build(spec: BuildSpec, out: Path, workers: int = 2, *flags: str) -> Build:
    """Build with 1 GiB a worker. The store is temporary."""
    spec.save(out.with_suffix(".toml"))
    command = [sys.executable, "-P", "-c", "from pipeline.cli import main; main()"]
    command += ["build", out.with_suffix(".toml"), "-o", out, "--workers", str(workers)]
    command += ["--memory-limit", "1GiB", "--json", *flags]
    return watched(command)


def watched(command: Sequence[str | Path]) -> Build:
    """Run a command that prints one JSON object."""
    peak, cpu, start = 0, _cpu_seconds(), time.perf_counter()
    with psutil.Popen(command, stdout=PIPE, stderr=PIPE) as process:
        while True:
            peak = max(peak, _resident(process))
            with suppress(subprocess.TimeoutExpired):
                facts, log = process.communicate(timeout=0.2)
                break
    if process.returncode:
        raise RuntimeError(log.decode())
    return Build(time.perf_counter() - start, _cpu_seconds() - cpu, peak, json.loads(facts))


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _resident(parent: psutil.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return sum(each.memory_info().rss for each in (parent, *parent.children(recursive=True)))
    return 0
