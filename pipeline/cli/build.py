"""`romhom build`: train an interpolant."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pipeline.cli.facts import AsJson, SpecArgument, interpolant_facts, show
from romhom.errors import RomhomError

if TYPE_CHECKING:
    from pipeline.builder import Outcome


def _option(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def build(
    spec: SpecArgument,
    out: Annotated[Path | None, _option("The interpolant to write.", "--out", "-o")] = None,
    store: Annotated[
        str | None,
        _option("Keep the training rows in this folder or fsspec URL.", metavar="DIR"),
    ] = None,
    no_store: Annotated[
        bool, _option("Store no rows: generate them in every pass.", "--no-store")
    ] = False,
    strategy: Annotated[
        Literal["pooled", "svd", "algorithm-1"],
        typer.Option(
            help="svd finds a few nodes fewer. algorithm-1 is the paper's: a pass a node."
        ),
    ] = "pooled",
    workers: Annotated[int | None, _option("Worker processes. Default: one a core.")] = None,
    memory_limit: Annotated[
        str | None, _option("Memory for each worker, such as 1GiB.", metavar="SIZE")
    ] = None,
    scheduler: Annotated[
        str | None, _option("Use this running Dask scheduler.", metavar="ADDRESS")
    ] = None,
    cluster: Annotated[
        str | None,
        _option("slurm, htcondor, another dask-jobqueue kind, or mpi.", metavar="KIND"),
    ] = None,
    dashboard: Annotated[
        str | None, _option("Serve Dask's dashboard at [HOST:]PORT.", metavar="ADDRESS")
    ] = None,
    print_job_script: Annotated[
        bool, _option("Print what --cluster would submit, and stop.", "--print-job-script")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Train an interpolant. After an interruption, the same command continues."""
    with _stopping_cleanly(), ExitStack() as ranks:
        # Imported only now, so that an interrupt during these slow imports is handled too.
        from pipeline import clusters
        from pipeline.builder import TASKS, run_build
        from pipeline.spec import BuildSpec

        if print_job_script:
            if cluster is None:
                raise RomhomError("--print-job-script needs a queue; add --cluster slurm, say.")
            print(clusters.job_script(cluster, workers=workers, memory_limit=memory_limit))
            return
        connection: Any = clusters.launch(
            workers=workers,
            memory_limit=memory_limit,
            scheduler=scheduler,
            cluster=cluster,
            dashboard=dashboard,
            tasks=TASKS,
        )
        if cluster == "mpi":  # Every rank runs this command, and only the client's goes on.
            connection = nullcontext(ranks.enter_context(connection))
        if out is None:
            raise RomhomError("Name the interpolant to write, as in -o etm.h5.")
        if no_store and store is not None:
            raise RomhomError("--store and --no-store exclude each other; give one.")
        if out.resolve() == Path(spec).resolve() and out.is_file():
            raise RomhomError(f"-o {out} would replace the specification; name another file.")
        location: str | Literal[False] | None = False if no_store else store
        outcome = run_build(BuildSpec.load(spec), out, location, connection, strategy, True)
        show({"out": str(out)} | _facts(outcome), as_json)


def _facts(outcome: "Outcome") -> dict[str, Any]:
    counts = dict(vars(outcome))
    return interpolant_facts(counts.pop("interpolant")) | counts


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Let SIGTERM unwind the build as Ctrl-C does, and end both with one line."""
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
