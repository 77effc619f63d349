"""Run every benchmark and rewrite the measured tables, or run some and print their tables."""

import argparse
import compileall
import importlib
import os
import sys

import psutil

from benchmarks import page
from benchmarks.measure import in_new_process, run_topic, stolen_share

TOPICS = {
    "scripts": "Whole scripts in Finesse 3",
    "modes": "The gain against the number of modes",
    "small": "Small models",
    "drawn": "Models that nobody chose",
    "signals": "Long sweeps of small models",
    "converged": "No cut in mode order",
    "gradients": "Gradients",
    "matrices": "Scattering matrices",
    "newmaps": "A new map, and a new process",
    "offsets": "Beams that wander",
    "plugin": "An arm with large maps in Finesse 3",
    "substrate": "A heated substrate",
    "heating": "A locked detector that heats up",
    "instabilities": "Parametric gains",
    "cavity": "The paper's cavity scan",
    "loss": "A cavity's converged loss",
    "reading": "Reading maps",
    "library": "The shipped interpolants",
    "build": "Building",
    "scaling": "Scaling of a build",
    "unstored": "Scaling without a store",
    "chirps": "The interpolant of any array",
    "studies": "Studies",
}
DECIDING = "scripts", "small", "drawn"
"""The topics by which a user decides. Their tables are on the performance page."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of: {', '.join(TOPICS)}")
    parser.add_argument("--write", action="store_true", help="rewrite those topics' tables too")
    options = parser.parse_args()
    chosen = options.topics
    if unknown := set(chosen) - set(TOPICS):
        parser.error(f"no such topic: {', '.join(unknown)}")
    for package in ("romhom", "pipeline"):  # As an install would have, and as the peers have.
        compileall.compile_dir(page.PAGE.parents[1] / package, quiet=1)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

    for topic in chosen or TOPICS:
        print(f"Running {topic}", file=sys.stderr)
        before = psutil.cpu_times()
        rows = in_new_process(run_topic, topic)
        stolen = stolen_share(before, psutil.cpu_times())
        print(page.table(rows), end="\n\n", flush=True)
        if options.write or not chosen:
            target = page.PAGE if topic in DECIDING else page.RESULTS
            page.write(target, TOPICS[topic], rows, stolen, TOPICS.values())
            if topic == "modes":
                importlib.import_module("benchmarks.modes").draw(rows)


if __name__ == "__main__":
    main()
