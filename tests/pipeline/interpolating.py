"""What the tests of `romhom interpolate` share."""

import dask
import numpy as np
import zarr

import pipeline

# Few rows and many others make for several passes over each.
COMMAND = "interpolate", "rows.zarr", "--validation", "others.zarr", "-o", "out.h5"
COMMAND += "--tolerance", "1e-9", "--json"


def chirps(count=700, samples=300):
    frequency, mass = np.linspace(20, 512, samples), np.geomspace(12, 30, count)[:, None]
    phase = 3 / 128 * (np.pi * 4.925e-6 * mass * frequency) ** (-5 / 3)
    return 1e-21 * frequency ** (-7 / 6) * np.exp(-1j * phase)


def write_rows(folder):
    zarr.create_array(folder / "rows.zarr", data=chirps(12))
    zarr.create_array(folder / "others.zarr", data=chirps(4000), chunks=(200, 300))


def passes(folder):
    """Return the number of passes that `COMMAND` has kept in `folder`."""
    return len(list(folder.glob("out.h5.passes/*.h5")))


def assert_finished(folder):
    """Check that `COMMAND` gave what one uninterrupted call does, and left nothing else."""
    found = pipeline.EmpiricalInterpolant.load(folder / "out.h5")
    with dask.config.set(scheduler="synchronous"):
        whole = pipeline.empirical_interpolant(
            chirps(12), 1e-9, progress=False, validation=chirps(4000)
        )
    np.testing.assert_array_equal(found.nodes, whole.nodes)
    np.testing.assert_array_equal(found.basis, whole.basis)
    assert not (folder / "out.h5.passes").exists()
