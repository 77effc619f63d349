"""A progress bar that shows itself only once the work has proved long."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

PATIENCE = 2.0
"""The seconds that pass before a bar appears."""
_LOG_SECONDS = 30.0


@contextmanager
def progress(title: str, steps: int, visible: bool = True) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each of the `steps`.

    A terminal or notebook gets a bar on stderr, which goes away at the end. A log gets a line
    every half minute.
    """
    start, done = time.perf_counter(), 0
    show: Callable[[int], None] | None = None
    with ExitStack() as stack:

        def advance() -> None:
            nonlocal done, show
            done += 1
            if show is None and visible and done < steps and time.perf_counter() - start > PATIENCE:
                show = stack.enter_context(_display(title, steps))
            if show:
                show(done)

        yield advance


@contextmanager
def _display(title: str, steps: int) -> Iterator[Callable[[int], None]]:
    from rich import progress as bars
    from rich.console import Console

    console, logged = Console(stderr=True), time.perf_counter()

    def log(done: int) -> None:
        nonlocal logged
        if time.perf_counter() - logged >= _LOG_SECONDS:
            logged = time.perf_counter()
            console.out(f"{title}: {done} of {steps}", highlight=False)

    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_interactive):
        yield log
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(bar_width=24),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=steps)
        yield lambda done: bar.update(task, completed=done)
