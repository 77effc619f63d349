"""What the commands that build and inspect share: their arguments, and one way to print facts."""

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from romhom._support.sizes import byte_size

if TYPE_CHECKING:
    from pipeline.eim.interpolant import EmpiricalInterpolant
    from romhom.interpolant import Interpolant

SpecArgument = Annotated[
    str,
    typer.Argument(
        metavar="SPEC",
        help="A TOML specification, or a preset: aligo-etm, aligo-itm, aligo-etm-mismatched.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]

_LENGTHS = ("half_width", "wavelength", "wavelengths", "spot_range", "offset_range", "w0", "z")
_UNITS = dict.fromkeys(_LENGTHS, " m") | {"defocus_range": " /m"}


def interpolant_facts(interpolant: "Interpolant") -> dict[str, Any]:
    """Return what an interpolant covers and how it was made. Lengths are in metres."""
    record, beam_out = interpolant.record, interpolant.beam_out
    return {
        "size": interpolant.size,
        "max_order": interpolant.max_order,
        "tolerance": interpolant.tolerance,
        "matched": interpolant.matched,
        "half_width": interpolant.half_width,
        "wavelength": interpolant.wavelength,
        "spot_range": interpolant.spot_range,
        "beam": {"w0": interpolant.beam.w0, "z": interpolant.beam.z},
        "beam_out": beam_out and {"w0": beam_out.w0, "z": beam_out.z},
        "offset_range": interpolant.offset_range if interpolant.max_offset else None,
        "defocus_range": interpolant.defocus_range,
        "training_rows": record.training_rows,
        "passes": len(record.pass_errors),
        "training_error": record.training_error,
        "validation_error": record.validation_error,
        "stop_reason": record.stop_reason,
        "seconds": dict(record.seconds),
    }


def empirical_facts(found: "EmpiricalInterpolant") -> dict[str, Any]:
    """Return the size of an interpolant of the user's own rows, and how it was made."""
    return {
        "size": len(found.nodes),
        "columns": found.basis.shape[1],
        "dtype": found.basis.dtype.name,
        "tolerance": found.tolerance,
        "training_rows": found.training_rows,
        "passes": len(found.pass_errors),
        "training_error": found.pass_errors[-1],
        "validation_rows": found.validation_rows or None,
        "validation_error": found.validation_error,
        "seconds": dict(found.seconds),
    }


def show(facts: Mapping[str, Any], as_json: bool) -> None:
    """Print `facts` as JSON, or as a table for people. What is unknown is null, or left out."""
    known = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in facts.items()
    }
    if as_json:
        print(json.dumps(known))
        return
    width = max(map(len, known)) + 2
    for key, value in known.items():
        if value not in (None, "", {}):
            text = _text(key, value).strip().replace("\n", "\n" + " " * width)
            print(f"{key.replace('_', ' '):{width}}{text}")


def _text(key: str, value: Any) -> str:
    unit = _UNITS.get(key, "")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and key.endswith("bytes"):
        return byte_size(value)
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.6g}{unit}" if unit or value >= 1e3 else f"{value:.3g}"
    if isinstance(value, tuple):
        return f"{value[0]:.6g} to {value[1]:.6g}{unit}"
    if isinstance(value, list):
        return ", ".join(_text(key, entry) for entry in value)
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(name, entry)}" for name, entry in value.items())
    return str(value)
