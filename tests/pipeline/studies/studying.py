"""What the tests of studies share."""

import json
from collections import Counter
from functools import partial

import pytest
import xarray

import pipeline
from romhom.cavity import Cavity, Mirror, synthetic_loss

study = partial(pipeline.study, progress=False)


class Log:
    """A file in which workers note what they did."""

    def __init__(self, path):
        self.path = path
        path.touch()

    def note(self, *entry):
        with self.path.open("a") as stream:
            stream.write(json.dumps(entry) + "\n")

    def take(self):
        """Return the count of each entry since the last call."""
        lines = self.path.read_text().splitlines()
        self.path.write_text("")
        return Counter(tuple(json.loads(line)) for line in lines)


def assert_losses(folder):
    """Check what cluster/slurm/study.py has stored in `folder`, for two seeds."""
    losses = xarray.open_zarr(folder / "losses.zarr", chunks=None).loss
    assert losses.notnull().sum() == 6
    arm = Cavity(3994.5, Mirror(1934, 0.014, aperture=0.163), Mirror(2260, 5e-6, aperture=0.163))
    expected = synthetic_loss(1, arm, rms=5e-10, samples=201)
    assert losses.sel(radius=2260, seed=1) == pytest.approx(expected, rel=1e-6)
