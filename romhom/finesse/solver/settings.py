"""What a user's call hands down to the simulation, and the warnings that come back."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from romhom.errors import RomhomWarning
from romhom.interpolant import Interpolant

Solver: TypeAlias = Literal["auto", "blocks", "klu"]


@dataclass(frozen=True)
class Settings:
    """The choices of one run, or of one `keep_built`."""

    interpolants: tuple[Interpolant, ...] = ()
    """Tried before those of the library."""
    solver: Solver = "auto"
    live: bool = False
    """Whether each result must be that of a new build, where a sweep in Finesse cuts a corner."""
    choose: Callable[[Any], Any] = lambda simulation: simulation
    """Given a simulation that is about to be built, returns the one to use."""
    _told: set[str] = field(default_factory=set)

    def with_new_warnings(self) -> "Settings":
        """Return the same choices for another run, whose user has been told nothing yet."""
        return replace(self, _told=set())

    def tell(self, topic: str, text: str, category: type[RomhomWarning] = RomhomWarning) -> None:
        """Warn, unless the user has already heard of `topic`."""
        if topic not in self._told:
            self._told.add(topic)
            warnings.warn(text, category, stacklevel=2)
