"""What `gradient` returns. Nothing here imports Finesse."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from romhom._support.arrays import Numbers, Reals
from romhom._support.display import html_table
from romhom.errors import RomhomError


@dataclass(frozen=True, eq=False)
class Gradient:
    """Derivatives, to be indexed as `found[detector, name]`.

    One is per unit of the parameter, and complex if the detector is. That of a map is an array
    [y, x], per metre of each pixel's height. A detector that gives an array adds its axes in front,
    and one of signals or noise has the `frequencies` before those.

    Attributes
    ----------
    of, wrt
        The names that were asked for, in their order.
    values
        What each detector reads, as `model.run()` gives it.
    axes
        For each map or face's heat in `wrt`, the x and y of its pixels, in metres.
    derivatives
        Each derivative, by its pair of names.
    frequencies
        Those that were given, in hertz, or None.

    Raises
    ------
    RomhomError
        On indexing by a pair that was not asked for, or by a signal or a noise and pixels.
    """

    of: tuple[str, ...]
    wrt: tuple[str, ...]
    values: Mapping[str, Any]
    axes: Mapping[str, tuple[Reals, Reals]] = field(repr=False)
    derivatives: Mapping[tuple[str, str], Any] = field(repr=False)
    frequencies: Reals | None = field(default=None, repr=False)

    def __getitem__(self, key: tuple[str, str]) -> Any:
        try:
            return self.derivatives[key]
        except (KeyError, TypeError):
            if any(key == (detector, name) for detector in self.of for name in self.axes):
                raise no_pixels(*key) from None
            raise RomhomError(
                f"There is no derivative {key!r:.80}. Give one of {', '.join(self.of)} and one of "
                f"{', '.join(self.wrt)}, as in found[{self.of[0]!r}, {self.wrt[0]!r}]."
            ) from None

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names in `wrt` that are not maps."""
        return tuple(name for name in self.wrt if name not in self.axes)

    @property
    def jacobian(self) -> Numbers:
        """The matrix [`of`, `parameters`]. A detector that gives an array has a row per entry."""
        blocks = [
            np.reshape(
                [self[detector, name] for name in self.parameters],
                (len(self.parameters), np.size(self.values[detector])),
            )
            for detector in self.of
        ]
        return np.concatenate([block.T for block in blocks])

    def _repr_html_(self) -> str:
        def shown(value: Any) -> str:
            return f"array of shape {value.shape}" if np.ndim(value) else f"{value:.6g}"

        facts = {}
        for detector in self.of:
            facts[detector] = shown(self.values[detector])
            known = [name for name in self.wrt if (detector, name) in self.derivatives]
            facts |= {f"∂ {detector} / ∂ {name}": shown(self[detector, name]) for name in known}
        return html_table("Gradient", facts)


def no_pixels(detector: str, name: str) -> RomhomError:
    """Return the refusal of a signal's derivative by each pixel."""
    return RomhomError(
        f"{detector} reads a signal or noise, which cannot be differentiated by each pixel of "
        f"{name}. Ask for the pixels with detectors of the carrier, and give {detector} a "
        "parameter or a pattern that scales the shape which you have in mind."
    )
