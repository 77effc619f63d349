"""What a user's call hands down to the simulation, and the warnings that come back."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from romhom.errors import RomhomWarning
from romhom.finesse import reporting
from romhom.interpolant import Interpolant

Solver: TypeAlias = Literal["auto", "blocks", "klu"]


@dataclass(frozen=True)
class Settings:
    """The choices of one run, or of one `keep_built`."""

    interpolants: tuple[Interpolant, ...] = ()
    """Tried before those of the library."""
    solver: Solver = "auto"
    check: float = field(default=0.0, compare=False)
    """The share of the solved points that is compared with stock Finesse."""
    _told: set[str] = field(default_factory=set, compare=False)

    @property
    def tally(self) -> reporting.Report:
        """Where runs, builds and checks are counted."""
        return reporting.current[0]

    def with_new_warnings(self) -> "Settings":
        """Return the same choices for another run, whose user has been told nothing yet."""
        return replace(self, _told=set())

    def tell(self, topic: str, text: str, category: type[RomhomWarning] = RomhomWarning) -> None:
        """Warn, unless the user has already heard of `topic`."""
        if topic not in self._told:
            self._told.add(topic)
            warnings.warn(text, category, stacklevel=2)


switched_on: list[Settings] = []
"""Those of each `enable` that is in force, with the innermost last."""
launched: list[float] = []
"""Holds the `check` of `python -m romhom.finesse`, which a script's own `enable` cannot lower."""
