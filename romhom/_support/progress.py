"""Progress on stderr: bars in a terminal or notebook, and lines in a log.

`progress` is for a loop that is often short, and `Stages` for a long call of several parts. Rich is
slow to import, so that waits until there is something to show.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from importlib.util import find_spec
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from rich.console import Console

Advance: TypeAlias = Callable[[int, str], None]
"""Takes the number of a stage's steps that were just done, and a remark to show."""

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

    if not _shows_bars(console):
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


class Stages:
    """Shows each stage on stderr if `visible`, and adds up its wall time in `seconds`."""

    def __init__(self, visible: bool) -> None:
        from rich.console import Console

        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._console = Console(stderr=True, quiet=not visible)
        self._live = visible and _shows_bars(self._console)

    @contextmanager
    def stage(self, name: str, steps: int | None = None) -> Iterator[Advance]:
        """Time and show the block. Given its number of `steps`, show the time remaining too."""
        from rich import progress as bars

        bar = bars.Progress(
            bars.TextColumn("{task.description:<10}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
            bars.TextColumn("{task.fields[remark]}", markup=False),
            console=self._console,
            disable=not self._live,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        identity = bar.add_task(name, total=steps, remark="")
        task = bar.tasks[0]
        start = logged = time.perf_counter()

        def advance(done: int, remark: str) -> None:
            nonlocal logged
            bar.update(identity, advance=done, remark=remark)
            if time.perf_counter() - logged > _LOG_SECONDS and task.time_remaining:
                logged, left = time.perf_counter(), timedelta(seconds=task.time_remaining)
                self._log(f"{name}: {task.percentage:.0f} %, {left} to go, {remark}")

        if self._live:
            bar.start()
        try:
            yield advance
            bar.update(identity, total=1, completed=1)
        finally:
            if self._live:
                bar.stop()
        self.seconds[name] += (seconds := time.perf_counter() - start)
        self._log(", ".join(filter(None, (f"{name}: {seconds:.1f} s", task.fields["remark"]))))

    def note(self, line: str) -> None:
        """Show a line between two stages."""
        self._console.out(line, highlight=False)

    def _log(self, line: str) -> None:
        if not self._live:
            self.note(line)


def _shows_bars(console: "Console") -> bool:
    return bool(find_spec("ipywidgets") if console.is_jupyter else console.is_interactive)
