"""`romhom report`: one page about a build."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.eim.interpolant import KIND, EmpiricalInterpolant
from romhom._support.files import replacing
from romhom._support.hdf5 import hdf5_kind
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant


def report(
    interpolant: Annotated[Path, typer.Argument(help="An interpolant file.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")],
) -> None:
    """Write one self-contained HTML page on how an interpolant was built and how good it is."""
    from pipeline.report import report_page  # It needs matplotlib, which `--help` does not.

    loaded = (EmpiricalInterpolant if hdf5_kind(interpolant) == KIND else Interpolant).load(
        interpolant
    )
    if output.is_file() and (kind := hdf5_kind(output)):
        raise RomhomError(f"{output} is a romhom {kind} file. Name another, such as report.html.")
    with replacing(output) as stream:
        stream.write(report_page(loaded, interpolant.name).encode(errors="replace"))
    print(f"wrote {output}", file=sys.stderr)
