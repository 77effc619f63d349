"""The `romhom` command. Each subcommand is the function of its own name in its own module."""

import atexit
import gc
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import romhom
from romhom.errors import RomhomError

COMMANDS = ("build", "plan", "interpolate", "inspect", "verify", "report", "scatter", "loss")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one subcommand. A refusal becomes one message on stderr and exit status 1."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    atexit.register(gc.freeze)  # Spares the exit a slow collection of Numba's objects.
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback(help="Scattering matrices of mirror maps by reduced-order quadrature.")(_options)
    # Only the chosen command is imported, so that `scatter` does not wait for Dask.
    chosen = [name for name in COMMANDS if arguments[:1] == [name]] or COMMANDS
    for name in () if arguments[:1] == ["--version"] else chosen:
        app.command(name)(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="romhom")
        except RomhomError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"romhom {romhom.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Take the options that come before a subcommand."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
