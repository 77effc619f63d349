"""Two large builds, run only on request: `python -m benchmarks.large [FOLDER]`.

One goes through the Slurm script with no store. The other has a store larger than this machine's
memory, which lies in FOLDER until the build ends. Both go into benchmarks/results.md. Linux only.
"""

import argparse
import ctypes
import json
import math
import os
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import psutil

from pipeline import BeamGrid, BuildSpec, Grid, Span
from pipeline.passes import MAX_TASKS

ROOT = Path(__file__).parents[1]
SLURM, PAGE = ROOT / "cluster" / "slurm", ROOT / "benchmarks" / "results.md"
START, END = "<!-- `python -m benchmarks.large` rewrites from here -->", "<!-- down to here -->"

UNSTORED_BYTES = 200e9
STORE_OVER_MEMORY = 1.25

_PR_SET_CHILD_SUBREAPER = 36


@dataclass(frozen=True)
class Cost:
    """What a command and all of its descendants used."""

    seconds: float
    cpu_seconds: float
    client_cpu_seconds: float
    others_cpu_seconds: float
    """That of the machine's other programs, meanwhile."""
    peak_bytes: int
    largest_process_bytes: int


@dataclass(frozen=True)
class LargeBuild:
    """A specification, what `romhom build --json` printed for it, and what that cost."""

    spec: BuildSpec
    facts: dict[str, Any]
    cost: Cost

    @property
    def bytes(self) -> int:
        """The size of the training space."""
        return self.spec.rows * self.spec.row_bytes

    @property
    def worker_seconds_a_byte(self) -> float:
        """All processor time but the client's, for each byte of each pass."""
        spent = self.cost.cpu_seconds - self.cost.client_cpu_seconds
        return spent / (self.bytes * self.facts["passes"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("folder", nargs="?", help="by default, the system's temporary one")
    folder = parser.parse_args().folder
    os.environ.update(
        OMP_NUM_THREADS="1",
        DASK_CONFIG=str(SLURM / "site.yaml"),
        PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    )
    # Slurm detaches its jobs. This keeps them among our descendants, to be weighed and timed.
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    memory = psutil.virtual_memory().total
    with tempfile.TemporaryDirectory(dir=folder) as name:
        place = Path(name).resolve()
        stored = build(wandering(20, 1201, STORE_OVER_MEMORY * memory), place, slurm=False)
        unstored = build(wandering(10, 961, UNSTORED_BYTES), place, slurm=True)
    print(text := section(unstored, stored))
    before, rest = PAGE.read_text().split(START)
    PAGE.write_text(f"{before}{START}\n\n{text}\n\n{END}{rest.split(END)[1]}")


def wandering(max_order: int, samples: int, least_bytes: float) -> BuildSpec:
    """Return a space of offset and mismatched beams on a test mass, of at least that size."""
    beams = BeamGrid(Span(0.04, 0.07, 2, "log"), Span(0, 0, 1), Span(0, 0.04, 2), Span(0, 2e-4, 2))
    spec = BuildSpec(max_order=max_order, tolerance=1e-12, grid=Grid(0.16, samples), beam=beams)
    cases = least_bytes / (spec.beam_rows * spec.row_bytes)
    each = round(cases**0.25)
    offset = replace(beams.offset, samples=math.ceil(cases / each**3))
    defocus = replace(beams.defocus, samples=each)
    return replace(spec, beam=replace(beams.resampled(each, 1), offset=offset, defocus=defocus))


def build(spec: BuildSpec, place: Path, slurm: bool) -> LargeBuild:
    """Build in `place` on two workers: as Slurm jobs with no store, or locally with one."""
    spec.save(place / "large.toml")
    log = place / ("slurm.log" if slurm else "local.log")
    command: list[str | Path] = ["romhom", "build"]
    if slurm:
        command = [SLURM / "throwaway.sh", "sbatch", "--wait", f"--output={log.name}"]
        command += [SLURM / "build.sbatch", "--no-store"]
    command += ["large.toml", "-o", "large.h5", "--workers=2", "--memory-limit=1GiB", "--json"]
    cost = _watch(command, place, log)
    facts = next(line for line in log.read_text().splitlines() if line.startswith("{"))
    print(facts, cost, sep="\n", file=sys.stderr, flush=True)
    return LargeBuild(spec, json.loads(facts), cost)


def _watch(command: list[str | Path], place: Path, log: Path) -> Cost:
    start, ours, everyone = time.perf_counter(), _our_cpu(), _machine_cpu()
    peak, largest, client = 0, 0, 0.0
    with log.open("a") as stream:
        process = subprocess.Popen(command, cwd=place, stdout=stream, stderr=stream)
    while process.poll() is None:
        sizes = [0]
        for each in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                sizes.append(each.memory_info().rss)
                if each.name() == "romhom":
                    client = max(client, sum(each.cpu_times()[:2]))
        peak, largest = max(peak, sum(sizes)), max(largest, *sizes)
        time.sleep(0.5)
    seconds = time.perf_counter() - start
    psutil.wait_procs(psutil.Process().children(), timeout=30)
    if process.returncode:
        raise RuntimeError(log.read_text())
    ours = _our_cpu() - ours
    return Cost(seconds, ours, client, max(0, _machine_cpu() - everyone - ours), peak, largest)


def _our_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _machine_cpu() -> float:
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def section(*builds: LargeBuild) -> str:
    """Return the measurements and the projection, as Markdown."""
    columns = [_column(each) for each in builds]
    lines = ["| | Slurm, `--no-store` | local, with a store |", "|---|---|---|"]
    lines += [f"| {key} | {' | '.join(each[key] for each in columns)} |" for key in columns[0]]
    machine = (
        f"Measured on {os.cpu_count()} cores with {psutil.virtual_memory().total / 1e9:.0f} GB of "
        f"memory, at niceness {os.nice(0)}."
    )
    if any(each.cost.others_cpu_seconds > 0.1 * each.cost.cpu_seconds for each in builds):
        machine += (
            " **The machine was shared with other work**, so the wall times say little: go by "
            "the processor times."
        )
    return "\n\n".join([textwrap.fill(machine, 100), "\n".join(lines), _projection(*builds)])


def _column(build: LargeBuild) -> dict[str, str]:
    spec, facts, cost = build.spec, build.facts, build.cost
    return {
        "order": str(spec.max_order),
        "samples of w × w′ × defocus × offset": " × ".join(map(str, spec.beam_shape)),
        "rows": f"{spec.rows:,}",
        "size": f"{build.bytes / 1e9:.1f} GB",
        "passes": str(facts["passes"]),
        "nodes": str(facts["size"]),
        "training error": f"{facts['training_error']:.1e}",
        "validation error": f"{facts['validation_error']:.1e}",
        "wall time": f"{cost.seconds:,.0f} s",
        "processor time": f"{cost.cpu_seconds:,.0f} s",
        "of that, the client and its scheduler": f"{cost.client_cpu_seconds:,.0f} s",
        "the rest, for each GB of each pass": f"{1e9 * build.worker_seconds_a_byte:.2f} s",
        "processor time of other programs meanwhile": f"{cost.others_cpu_seconds:,.0f} s",
        "peak memory, all processes": f"{cost.peak_bytes / 1e6:,.0f} MB",
        "peak memory, the largest process": f"{cost.largest_process_bytes / 1e6:,.0f} MB",
    }


def _projection(unstored: LargeBuild, stored: LargeBuild) -> str:
    passes = unstored.facts["passes"]
    tasks = min(MAX_TASKS, unstored.facts["chunks_generated"] / passes)
    client = unstored.cost.client_cpu_seconds * MAX_TASKS / tasks
    lines = ["| *projected*, `--no-store` | 1 worker | 100 | 1,000 |", "|---|---|---|---|"]
    for terabytes in (1, 10, 100):
        work = passes * terabytes * 1e12 * unstored.worker_seconds_a_byte
        times = (float(f"{client + work / workers:.2g}") for workers in (1, 100, 1000))
        lines.append(f"| {terabytes} TB | {' | '.join(f'{each:,.0f} s' for each in times)} |")
    rate = 1e-9 / stored.worker_seconds_a_byte
    note = (
        f"Here s = {client:.0f} s and p = {passes}. With a store, a busy worker moves "
        f"{rate:.1f} GB/s, so 1,000 would need a file system that takes {rate:.1f} TB/s."
    )
    return "\n\n".join([_FORMULA, "\n".join(lines), textwrap.fill(note, 100)])


_FORMULA = f"""\
### Projection to 1,000 workers

A build of B bytes in p passes on W workers takes about s + p·B·c / W. Both constants come from the
Slurm build: c is the workers' processor time for a byte, and s is all of the client's, scaled up to
the {MAX_TASKS:,} tasks that a pass has at most."""

if __name__ == "__main__":
    main()
