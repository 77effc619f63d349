"""A map's arrays on their way to and from Finesse: as its text files, or as its `Map`."""

import os
from contextlib import ExitStack
from typing import Any

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom._support.extras import require
from romhom._support.files import PathLike, expanded, replacing
from romhom.errors import RomhomError
from romhom.maps.formats.finesse_text import write_finesse_text
from romhom.maps.grid.sampling import pixel_size


def write_map(
    x: Reals, y: Reals, height: Reals, amplitude: Reals, path: PathLike, absorption: PathLike | None
) -> None:
    """Write the height to `path`, and the amplitude to `absorption`: both, or neither."""
    layers = [(path, height, "phase", 1e-9)]
    if absorption is not None:
        if os.path.realpath(expanded(absorption)) == os.path.realpath(expanded(path)):
            raise RomhomError(f"Both maps would go to {path}. Give absorption another name.")
        if amplitude.min() < 0 or amplitude.max() > 1:
            raise RomhomError("An absorption map holds amplitudes from 0 to 1; scale this one.")
        layers.append((absorption, 1 - amplitude**2, "absorption", 1.0))
    elif (amplitude != 1).any():
        warn(
            f"{path} holds heights only, so the aperture and the unmeasured pixels are not in "
            "it. Give absorption= a second file for them."
        )
    with ExitStack() as files:
        for target, values, kind, scaling in layers:
            stream = files.enter_context(replacing(target))
            write_finesse_text(stream, x, y, values, kind, scaling)


def finesse_map(x: Reals, y: Reals, height: Reals, amplitude: Reals) -> Any:
    """Return a `finesse.knm.Map` of these arrays."""
    pixel_size(x, y, "A Finesse map")
    maker = require("finesse.knm", "finesse").Map
    return maker(x.copy(), y.copy(), opd=height, amplitude=amplitude)


def check_finesse_map(map: Any) -> None:
    """Refuse what is no `finesse.knm.Map`, and warn of one whose arrays are not filled in yet."""
    if not hasattr(map, "OPD_function"):
        raise RomhomError(f"{map!r:.80} is no Finesse map. Give a finesse.knm.Map.")
    if (map.OPD_function and not map.opd.any()) or (
        map.amplitude_function and (map.amplitude == 1).all()
    ):
        warn("This Finesse map has a function, yet is blank. Call its update(model) first.")
