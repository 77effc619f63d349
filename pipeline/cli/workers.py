"""What `build` and `interpolate` share: the options that choose workers, and a clean stop."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from types import FrameType
from typing import Annotated, Any

import typer

from romhom.errors import RomhomError


def option(help: str, *names: str, metavar: str | None = None) -> Any:
    """Return an option whose default needs no mention."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


WorkersOption = Annotated[int | None, option("Worker processes. Default: one a core.")]
MemoryOption = Annotated[
    str | None, option("Memory for each worker, such as 1GiB.", metavar="SIZE")
]
SchedulerOption = Annotated[
    str | None, option("Use this running Dask scheduler.", metavar="ADDRESS")
]
ClusterOption = Annotated[
    str | None, option("slurm, htcondor, another dask-jobqueue kind, or mpi.", metavar="KIND")
]
DashboardOption = Annotated[
    str | None, option("Serve Dask's dashboard at [HOST:]PORT.", metavar="ADDRESS")
]
JobScriptOption = Annotated[
    bool, option("Print what --cluster would submit, and stop.", "--print-job-script")
]


def show_job_script(cluster: str | None, workers: int | None, memory_limit: str | None) -> None:
    """Print the script of a worker job."""
    from pipeline import clusters

    if cluster is None:
        raise RomhomError("--print-job-script needs a queue; add --cluster slurm, say.")
    print(clusters.job_script(cluster, workers=workers, memory_limit=memory_limit))


def connection(ranks: ExitStack, tasks: str, **options: Any) -> Any:
    """Return the workers to enter, as `clusters.launch` does. MPI's are entered in `ranks` now."""
    from pipeline import clusters

    launched = clusters.launch(**options, tasks=tasks)
    if options["cluster"] == "mpi":  # Every rank runs the command, and only the client's goes on.
        return nullcontext(ranks.enter_context(launched))
    return launched


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Let SIGTERM unwind the command as Ctrl-C does, and end both with one line."""
    received = signal.SIGINT

    def interrupt(number: int, _: FrameType | None) -> None:
        nonlocal received
        received = signal.Signals(number)
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        print(
            f"Stopped by {received.name}. Finished work is kept: run the same command again to "
            "continue.",
            file=sys.stderr,
        )
        raise typer.Exit(128 + received) from None
    finally:
        signal.signal(signal.SIGTERM, before)
