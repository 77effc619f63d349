"""The stages of a long call: a bar for each in a terminal or notebook, a line for each in a log."""

import importlib.util
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeAlias

from rich import progress as bars
from rich.console import Console

Advance: TypeAlias = Callable[[int, str], None]
"""Takes the number of steps just done, and a remark to show."""

_LOG_SECONDS = 30.0


class Stages:
    """Shows each stage on stderr if `visible`, and adds up its wall time in `seconds`."""

    def __init__(self, visible: bool) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._console = Console(stderr=True, quiet=not visible)
        in_notebook = self._console.is_jupyter and importlib.util.find_spec("ipywidgets")
        live = in_notebook or (self._console.is_interactive and not self._console.is_jupyter)
        self._live = visible and bool(live)

    @contextmanager
    def stage(self, name: str, steps: int | None = None) -> Iterator[Advance]:
        """Time and show the block. Given its number of `steps`, show the time remaining too."""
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
