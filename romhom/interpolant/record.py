"""What an interpolant keeps of its build."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class BuildRecord:
    """How an interpolant was made. Errors are relative to each kernel's maximum."""

    specification: str = ""
    """The build specification, as TOML."""
    training_rows: int = 0
    convergence: tuple[float, ...] = ()
    """The residual that each basis function removed, in the order of selection."""
    pass_errors: tuple[float, ...] = ()
    """The largest residual in each pass over the training space."""
    training_error: float = np.nan
    validation_error: float = np.nan
    stop_reason: str = ""
    seconds: Mapping[str, float] = field(default_factory=dict)
    """Wall time of each stage, in order."""
