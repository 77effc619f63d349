"""A hot model's state as a value, and its file. Nothing here imports Finesse."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import finite, positive
from romhom._support.files import PathLike
from romhom._support.hdf5 import reading_hdf5, writing_hdf5
from romhom.errors import RomhomError
from romhom.finesse.relocking.values import references
from romhom.maps.grid.sampling import grid_in_words
from romhom.substrate import Heat, ThermalState
from romhom.substrate.storage import read_heat, read_state, write_heat, write_state

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """What `hot.checkpoint()` returns, for `hot.restore` and for `heated(…, start=…)`.

    It does not change, and holds nothing else of the model: not the laser's power, for one.

    Attributes
    ----------
    time
        The seconds of all steps so far.
    states
        The `ThermalState` of each substrate, by name.
    actuators
        The actuators' loads, each a `Heat`, by name.
    feedbacks
        The value of each parameter that the lock sets, by its full name and in its own unit.
    spot_sizes
        By element, the spot size in metres under which its thermal curvature was fitted.
    """

    time: float
    states: Mapping[str, ThermalState] = field(repr=False)
    actuators: Mapping[str, Heat] = field(repr=False)
    feedbacks: Mapping[str, float]
    spot_sizes: Mapping[str, float] = field(repr=False)

    def __post_init__(self) -> None:
        for name in ("states", "actuators", "feedbacks", "spot_sizes"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def __reduce__(self) -> tuple[Any, ...]:
        tables = self.states, self.actuators, self.feedbacks, self.spot_sizes
        return type(self), (self.time, *map(dict, tables))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which replaces any at `path` only once it is whole.

        Parameters
        ----------
        path
            The file to write.
        """
        with writing_hdf5(path, "checkpoint", FORMAT_VERSION) as file:
            file.attrs["time"] = self.time
            # Text of a fixed length is under HDF5's checksums, which its heap of texts is not.
            file.attrs["feedbacks"] = np.bytes_(json.dumps(dict(self.feedbacks)))
            file.attrs["spot_sizes"] = np.bytes_(json.dumps(dict(self.spot_sizes)))
            substrates = file.create_group("substrates", track_order=True)
            for index, (name, state) in enumerate(self.states.items()):
                group = substrates.create_group(str(index))
                group.attrs["name"] = name
                write_state(group, state)
                if name in self.actuators:
                    write_heat(group.create_group("actuator"), self.actuators[name])

    @classmethod
    def load(cls, path: PathLike) -> "Checkpoint":
        """Read what `save` wrote.

        Parameters
        ----------
        path
            The file to read.

        Raises
        ------
        RomhomError
            If the file is missing, damaged, of another kind, or of a newer version.
        """
        with reading_hdf5(path, "checkpoint", FORMAT_VERSION) as file:
            groups = {str(each.attrs["name"]): each for each in file["substrates"].values()}
            tables = "feedbacks", "spot_sizes"
            feedbacks, spots = (dict(json.loads(file.attrs[name])) for name in tables)
            return cls(
                finite("time", file.attrs["time"], "s"),
                {name: read_state(group) for name, group in groups.items()},
                {name: read_heat(g["actuator"]) for name, g in groups.items() if "actuator" in g},
                {name: finite(name, value, "") for name, value in feedbacks.items()},
                {name: positive(name, value) for name, value in spots.items()},
            )


def check_fits(
    checkpoint: Any, states: Mapping[str, ThermalState], model: Any, locked: Collection[Any]
) -> None:
    """Refuse a checkpoint that is not of the substrates and pixels of `states`, in `model`.

    Its own lock sets the parameters that are `locked`.
    """
    if not isinstance(checkpoint, Checkpoint):
        raise RomhomError(
            f"The checkpoint is {checkpoint!r:.80}; give what hot.checkpoint() or "
            "Checkpoint.load(path) returns."
        )
    remedy = "Give heated the mirrors and maps that it was taken with, or start cold."
    if set(checkpoint.states) != set(states):
        raise RomhomError(
            f"The checkpoint is of {', '.join(checkpoint.states)}, and the heated mirrors are "
            f"{', '.join(states)}. {remedy}"
        )
    for name, ours in states.items():
        theirs = checkpoint.states[name]
        if theirs.substrate != ours.substrate:
            raise RomhomError(
                f"The checkpoint's {name} is {theirs.substrate}, not {ours.substrate}. {remedy}"
            )
        if not (alike(ours.x, theirs.x) and alike(ours.y, theirs.y)):
            raise RomhomError(
                f"The checkpoint's {name} has the pixels {grid_in_words(theirs.x, theirs.y)}, and "
                f"the model's has {grid_in_words(ours.x, ours.y)}. {remedy}"
            )
    if missing := set(checkpoint.feedbacks) - {each.full_name for each in model.all_parameters}:
        raise RomhomError(
            f"The checkpoint's lock set {', '.join(sorted(missing))}, which this model lacks. "
            "Give the model that it was taken of."
        )
    others = sorted(set(checkpoint.feedbacks) - {each.full_name for each in locked})
    if linked := [name for name in others if references(model.get(name).value)]:
        raise RomhomError(
            f"The checkpoint's lock set {', '.join(linked)}, which in this model is an expression "
            "that a number would cut. Give the model that it was taken of."
        )


def alike(ours: Reals, theirs: Reals) -> bool:
    """Tell whether two axes differ by rounding at most."""
    return ours.size == theirs.size and bool(abs(ours - theirs).max() < 1e-9 * np.ptp(ours))
