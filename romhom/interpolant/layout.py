"""An interpolant in an HDF5 group, as docs/formats.md lays it out."""

from typing import TYPE_CHECKING, Any

import numpy as np

from romhom.beams import BeamRange
from romhom.interpolant.record import BuildRecord

if TYPE_CHECKING:
    import h5py

    from romhom.interpolant import Interpolant

FORMAT_VERSION = 2


def write_group(interpolant: "Interpolant", group: "h5py.Group") -> None:
    """Write `interpolant` into an empty group."""
    group.attrs.update(max_order=interpolant.max_order, tolerance=interpolant.tolerance)
    if not interpolant.coverage.centred:
        group.attrs["offset_range"] = interpolant.offset_range
    if interpolant.defocus_range is not None:
        group.attrs["defocus_range"] = interpolant.defocus_range
    for name in ("x", "nodes", "node_indices", "basis"):
        array = getattr(interpolant, name)
        group.create_dataset(name, data=array, chunks=array.shape, fletcher32=True)
    for name in ("beam", "beam_out"):
        if beams := getattr(interpolant, name):
            group.create_group(name).attrs.update(vars(beams))
    record = group.create_group("record")
    scalars = dict(vars(interpolant.record))
    for name in ("convergence", "pass_errors"):
        record[name] = np.array(scalars.pop(name), dtype=np.float64)
    record.create_group("seconds", track_order=True).attrs.update(scalars.pop("seconds"))
    record.attrs.update(scalars)


def read_group(group: "h5py.Group") -> dict[str, Any]:
    """Return the fields of the interpolant that `write_group` wrote."""
    record = group["record"]
    return {
        "x": group["x"][()],
        "node_indices": group["node_indices"][()],
        "basis": group["basis"][()],
        "max_order": group.attrs["max_order"],
        "tolerance": group.attrs["tolerance"],
        "beam": BeamRange(**group["beam"].attrs),
        "beam_out": BeamRange(**group["beam_out"].attrs) if "beam_out" in group else None,
        "record": BuildRecord(
            convergence=tuple(record["convergence"][()].tolist()),
            pass_errors=tuple(record["pass_errors"][()].tolist()),
            seconds={stage: float(time) for stage, time in record["seconds"].attrs.items()},
            **{name: np.asarray(value).item() for name, value in record.attrs.items()},
        ),
        "offset_range": group.attrs.get("offset_range", (0.0, 0.0)),
        "defocus_range": group.attrs.get("defocus_range"),
    }
