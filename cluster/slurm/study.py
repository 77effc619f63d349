"""The loss of an arm with synthetic mirrors, over the end mirror's curvature and many polishes.

    sbatch cluster/slurm/study.sbatch cluster/slurm/study.py --workers 32

The same command continues from losses.zarr, which `xarray.open_zarr` reads meanwhile too. With
more --trials it keeps the stored ones, and adds the others.
"""

import argparse

import pipeline
from romhom.cavity import Cavity, Mirror, synthetic_loss


def make_itm():
    """Runs once on each worker. Read measured maps or parse a Finesse model here."""
    return Mirror(1934, transmission=0.014, aperture=0.163)


def evaluate(itm, radius, trial, rng):
    arm = Cavity(3994.5, itm, Mirror(radius, transmission=5e-6, aperture=0.163))
    return {"loss": synthetic_loss(rng.integers(2**63), arm, rms=5e-10, samples=201)}


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--workers", type=int, default=4)
parser.add_argument("--trials", "--seeds", type=int, default=200)
parser.add_argument("--cluster", default="slurm", help="or htcondor, pbs, mpi, ...")
options = parser.parse_args()

results = pipeline.study(
    evaluate,
    {"radius": [2230.0, 2245.0, 2260.0], "trial": range(options.trials)},
    setup=make_itm,
    seed=1,
    store="losses.zarr",
    cluster=options.cluster,
    workers=options.workers,
)
print((1e6 * results.loss.median("trial")).to_series().rename("median loss in ppm").to_string())
