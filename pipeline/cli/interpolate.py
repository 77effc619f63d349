"""`romhom interpolate`: the empirical interpolant of a stored array."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import workers as choice
from pipeline.cli.facts import AsJson, empirical_facts, show
from pipeline.cli.workers import option
from romhom.errors import RomhomError


def interpolate(
    rows: Annotated[
        str,
        typer.Argument(
            metavar="ROWS",
            help="A Zarr array or group, by path or URL, or an HDF5 file: a function in each row.",
        ),
    ],
    out: Annotated[Path | None, option("The interpolant to write.", "--out", "-o")] = None,
    tolerance: Annotated[
        float, typer.Option(help="The largest residual, relative to each row's largest modulus.")
    ] = 1e-12,
    dataset: Annotated[
        str | None, option("The array within ROWS, if it has several.", metavar="NAME")
    ] = None,
    validation: Annotated[
        str | None, option("Other rows to try. Those that fail are fed back.", metavar="ROWS")
    ] = None,
    validation_dataset: Annotated[
        str | None, option("The array within --validation, or else within ROWS.", metavar="NAME")
    ] = None,
    workers: choice.WorkersOption = None,
    memory_limit: choice.MemoryOption = None,
    scheduler: choice.SchedulerOption = None,
    cluster: choice.ClusterOption = None,
    dashboard: choice.DashboardOption = None,
    print_job_script: choice.JobScriptOption = False,
    as_json: AsJson = False,
) -> None:
    """Find the empirical interpolant of any rows. After an interruption, the command continues."""
    with choice.stopping_cleanly(), ExitStack() as ranks:
        # Imported only now, so that an interrupt during these slow imports is handled too.
        from pipeline.interpolation import TASKS, interpolate_stored

        if print_job_script:
            return choice.show_job_script(cluster, workers, memory_limit)
        connection = choice.connection(
            ranks,
            TASKS,
            workers=workers,
            memory_limit=memory_limit,
            scheduler=scheduler,
            cluster=cluster,
            dashboard=dashboard,
        )
        if out is None:
            raise RomhomError("Name the interpolant to write, as in -o chirps.h5.")
        sources = [(rows, dataset)]
        if validation is not None or validation_dataset is not None:
            sources.append((validation or rows, validation_dataset))
        found, reused = interpolate_stored(sources, out, tolerance, connection)
        show({"out": str(out)} | empirical_facts(found) | {"passes_reused": reused}, as_json)
