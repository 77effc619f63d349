"""`romhom verify`: check an interpolant afresh, trusting nothing that its file says of itself."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pipeline.training.validation import VALIDATION_FACTOR, worst_error
from romhom import (
    DirectQuadrature,
    Interpolant,
    MirrorMap,
    ReducedQuadrature,
    RomhomError,
    read_map,
)
from romhom._support.checks import whole

# A direct sum costs as much as many kernels' errors.
_BEAMS_ON_A_MAP = 20


def verify(
    interpolant: Annotated[Path, typer.Argument(help="The interpolant's HDF5 file.")],
    map_file: Annotated[
        Path | None, typer.Option("--map", help="Also compare this map's matrices.")
    ] = None,
    beams: Annotated[int, typer.Option(help="The number of random beams.")] = 200,
    seed: Annotated[int | None, typer.Option(help="Repeat a draw of beams.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Check an interpolant at random beams and between its samples. Exit 1 if it falls short."""
    loaded = Interpolant.load(interpolant)
    mirror = None if map_file is None else read_map(map_file)
    seed = int(np.random.default_rng().integers(10**9)) if seed is None else whole("seed", seed)
    limit = VALIDATION_FACTOR * loaded.tolerance
    worst = worst_error(loaded, beams=beams, seed=seed)
    errors = {"kernel_error": worst.error}
    if mirror is not None:
        errors["matrix_error"] = _matrix_error(loaded, mirror, seed)
    passed = all(error <= limit for error in errors.values())

    facts = {**errors, "limit": limit, "seed": seed, "passed": passed}
    if as_json:
        print(json.dumps(facts))
    else:
        for name, value in facts.items():
            text = f"{value:.2e}" if isinstance(value, float) else value
            print(f"{name.replace('_', ' '):14}{text}")
    if not passed:
        beam, _, offset = worst.case
        raise RomhomError(
            f"{interpolant} falls short: it is off by {np.max(list(errors.values())):.2e}, and the "
            f"limit is {limit:.2e}, {VALIDATION_FACTOR} × its tolerance. Its kernels are worst at "
            f"w0 = {beam.w0:.6g} m, z = {beam.z:.6g} m, offset {offset:.6g} m. Build it again."
        )


def _matrix_error(interpolant: Interpolant, mirror: MirrorMap, seed: int) -> float:
    """Return the largest distance from the direct sum, on the part of the map that is covered."""
    coverage, random = interpolant.coverage, np.random.default_rng(seed)
    covered = np.outer(interpolant.covers(mirror.y), interpolant.covers(mirror.x))
    if not (amplitude := mirror.amplitude * covered).any():
        raise RomhomError(f"The map is dark within ±{interpolant.half_width:g} m; give another.")
    mirror = MirrorMap(mirror.x, mirror.y, height=mirror.height, amplitude=amplitude)
    reduced, direct = ReducedQuadrature(mirror, interpolant), DirectQuadrature(mirror)
    cases, errors = coverage.extremes() + coverage.draw(_BEAMS_ON_A_MAP, random), []
    offsets_y = random.permutation([case.offset for case in cases])
    for (q, q_out, x0), y0 in zip(cases, offsets_y, strict=True):
        ours, exact = (
            each.matrix(q, q_out, max_order=interpolant.max_order, offset=(x0, y0))
            for each in (reduced, direct)
        )
        errors.append(np.abs(ours - exact).max())
    return float(np.max(errors))
