"""The study that cluster/ ships."""

import pytest
import xarray

from pipeline.studies.streams import stream
from romhom.cavity import Cavity, Mirror, synthetic_loss


def assert_losses(folder):
    """Check what cluster/slurm/study.py has stored in `folder`, for two trials."""
    losses = xarray.open_zarr(folder / "losses.zarr", chunks=None).loss
    assert losses.notnull().sum() == 6
    arm = Cavity(3994.5, Mirror(1934, 0.014, aperture=0.163), Mirror(2260, 5e-6, aperture=0.163))
    polish = stream(1, {"radius": 2260, "trial": 1}).integers(2**63)
    expected = synthetic_loss(polish, arm, rms=5e-10, samples=201)
    assert losses.sel(radius=2260, trial=1) == pytest.approx(expected, rel=1e-6)
