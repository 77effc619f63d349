"""`romhom build`: train an interpolant."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from pipeline.cli import workers as choice
from pipeline.cli.facts import AsJson, SpecArgument, interpolant_facts, show
from pipeline.cli.workers import option
from romhom.errors import RomhomError

if TYPE_CHECKING:
    from pipeline.builder import Outcome


def build(
    spec: SpecArgument,
    out: Annotated[Path | None, option("The interpolant to write.", "--out", "-o")] = None,
    store: Annotated[
        str | None,
        option("Keep the training rows in this folder or fsspec URL.", metavar="DIR"),
    ] = None,
    no_store: Annotated[
        bool, option("Store no rows: generate them in every pass.", "--no-store")
    ] = False,
    strategy: Annotated[
        Literal["pooled", "svd", "algorithm-1"],
        typer.Option(
            help="svd finds a few nodes fewer. algorithm-1 is the paper's: a pass a node."
        ),
    ] = "pooled",
    workers: choice.WorkersOption = None,
    memory_limit: choice.MemoryOption = None,
    scheduler: choice.SchedulerOption = None,
    cluster: choice.ClusterOption = None,
    dashboard: choice.DashboardOption = None,
    print_job_script: choice.JobScriptOption = False,
    as_json: AsJson = False,
) -> None:
    """Train an interpolant. After an interruption, the same command continues."""
    with choice.stopping_cleanly(), ExitStack() as ranks:
        # Imported only now, so that an interrupt during these slow imports is handled too.
        from pipeline.builder import TASKS, run_build
        from pipeline.spec import BuildSpec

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
