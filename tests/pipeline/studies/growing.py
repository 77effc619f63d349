"""A Monte Carlo that grows along both of its axes, for the tests that kill it."""

import itertools
import runpy
import sys
from unittest import mock

import xarray

from pipeline.studies.streams import stream

FIRST_POINTS = set(itertools.product([1, 2], range(5)))
ALL_POINTS = set(itertools.product([1, 1.5, 2], range(80)))

SCRIPT = """
import pathlib, sys, time
import pipeline

folder = pathlib.Path(__file__).absolute().parent

def evaluate(rms, trial, rng):
    with (folder / "calls").open("a") as calls:
        print(rms, trial, file=calls)
    time.sleep(0.02)
    return {"y": [rms, rng.normal()]}

where, value, *first = sys.argv[1:]
axes = {"rms": [1, 2], "trial": range(5)} if first else {"rms": [1, 1.5, 2], "trial": range(80)}
options = {where: value} | ({"workers": 1} if where == "cluster" else {})
pipeline.study(evaluate, axes, seed=7, store=folder / "mc.zarr", **options)
"""


def run(folder, client, *first):
    """Run the script in this process."""
    with mock.patch.object(sys, "argv", ["script.py", "client", client.scheduler.address, *first]):
        runpy.run_path(str(folder / "script.py"))


def begin(folder, client):
    run(folder, client, "first")
    (folder / "calls").write_text("")


def calls(folder):
    lines = (folder / "calls").read_text().splitlines()
    return [tuple(map(float, line.split())) for line in lines]


def stored_points(folder):
    """Return the points that have values in the store, each of which must be right."""
    rows = (
        xarray.open_zarr(folder / "mc.zarr", chunks=None).y.stack(at=("rms", "trial")).dropna("at")
    )
    points = rows["at"].values.tolist()
    expected = [[rms, stream(7, {"rms": rms, "trial": k}).normal()] for rms, k in points]
    assert rows.values.T.tolist() == expected
    return set(points)


def assert_grown(folder, stored):
    """Check that the last run evaluated what was not `stored`, and completed the store."""
    assert sorted(calls(folder)) == sorted(ALL_POINTS - stored)
    assert stored_points(folder) == ALL_POINTS
