"""`romhom inspect`: what a file or a store holds."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pipeline.cli.facts import AsJson, empirical_facts, interpolant_facts, show
from pipeline.cli.mirror import MapOptions, PlotOption, describe_map, takes_map_options
from pipeline.eim.interpolant import KIND, EmpiricalInterpolant
from pipeline.store.array import Store
from pipeline.store.folder import Folder
from romhom._support.hdf5 import hdf5_kind
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.quadrature.weights import Weights


@takes_map_options
def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="An interpolant, weights, a store or a map.")
    ],
    options: MapOptions,
    plot: PlotOption = None,
    as_json: AsJson = False,
) -> None:
    """Describe an interpolant, saved weights, a training store or a mirror map."""
    kind = "store" if "://" in file or Path(file).is_dir() else hdf5_kind(file)
    if kind not in _DESCRIBERS:
        show(describe_map(Path(file), options, plot=plot, as_json=as_json), as_json)
    elif plot is not None or options != MapOptions():
        raise RomhomError(
            f"{file} is no mirror map, and --plot and the options that read and prepare are for "
            "maps. Leave them out; `romhom report` draws an interpolant."
        )
    else:
        show({"kind": kind} | _DESCRIBERS[kind](file), as_json)


def _interpolant(file: str) -> dict[str, Any]:
    interpolant = Interpolant.load(file)
    return interpolant_facts(interpolant) | {"specification": interpolant.record.specification}


def _empirical(file: str) -> dict[str, Any]:
    return empirical_facts(EmpiricalInterpolant.load(file))


def _weights(file: str) -> dict[str, Any]:
    weights = Weights.load(file)
    return interpolant_facts(weights.interpolant) | {
        "quadrature": weights.description,
        "map_columns": weights.axes[0].positions.size,
        "map_rows": weights.axes[1].positions.size,
        "wavelength": weights.wavelength,
        "wavelengths": list(weights.packed),
    }


def _store(location: str) -> dict[str, Any]:
    store = Store.open(Folder.at(location))
    sizes, space = store.chunk_sizes(), store.space
    whole = sizes.count(store.chunk_bytes)
    return {
        "training_rows": space.spec.rows,
        "columns": space.x.size,
        "dtype": space.dtype.name,
        "store_bytes": sum(sizes),
        "chunks": store.chunk_count,
        "chunks_written": whole,
        "complete": whole == store.chunk_count,
        "specification": space.spec.to_toml(),
    }


_DESCRIBERS = {"interpolant": _interpolant, "weights": _weights, "store": _store, KIND: _empirical}
