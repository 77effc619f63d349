"""The refusal of a grid that is too coarse for its beams."""

from dataclasses import replace

from pipeline.spec import BuildSpec
from pipeline.training.validation import VALIDATION_FACTOR
from romhom.coverage import MAX_SAMPLES
from romhom.errors import RomhomError


def require_resolved(spec: BuildSpec) -> None:
    """Refuse a grid whose error between the samples would use up what validation allows."""
    error = spec.fastest_kernels.sampling_error(spec.grid)
    floor = spec.fastest_kernels.rounding_floor(spec.grid)
    if error > VALIDATION_FACTOR / 2 * max(spec.tolerance, floor):
        raise coarse_grid(spec, error)


def coarse_grid(spec: BuildSpec, error: float) -> RomhomError:
    """Return the refusal of a grid that leaves `error` between its samples."""
    finer = replace(spec.grid, samples=min(spec.grid.samples * 5 // 4, MAX_SAMPLES))
    samples = spec.fastest_kernels.sufficient_samples(finer, spec.tolerance)
    return RomhomError(
        f"grid.samples = {spec.grid.samples} is too coarse for these beams: between the samples "
        f"the error is {error:.1e}, and the tolerance is {spec.tolerance:g}. "
        f"Give grid.samples = {samples} or more."
    )
