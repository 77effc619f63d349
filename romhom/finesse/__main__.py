"""Run a script as `python SCRIPT` would, with every run of Finesse sent through romhom."""

import argparse
import atexit
import builtins
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import ModuleType, TracebackType
from typing import Any

import romhom.finesse
from romhom._support.collector import collector_paused


class _AfterFinesse:
    """Calls `start` once the script has imported Finesse.

    To import it sooner would defeat what scripts set first, such as OMP_NUM_THREADS or `sys.path`.
    """

    def __init__(self, start: Callable[[], None]) -> None:
        self.start = start

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != "finesse":
            return None
        specs = (each.find_spec(name, path, target) for each in sys.meta_path if each is not self)
        spec: Any = next(filter(None, specs), None)
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        @collector_paused()
        def execute_and_start(module: ModuleType) -> None:
            del spec.loader.exec_module
            execute(module)
            sys.meta_path.remove(self)
            self.start()

        spec.loader.exec_module = execute_and_start
        return spec  # type: ignore[no-any-return]


def _hide_own_frames() -> None:
    """Begin the traceback that Python is about to print at the script, as it usually does."""
    show = sys.excepthook

    def trimmed(kind: Any, error: BaseException, trace: TracebackType | None) -> None:
        sys.excepthook = show
        while trace and trace.tb_frame.f_globals["__name__"] in ("runpy", __name__):
            if trace.tb_frame.f_globals is vars(sys.modules["__main__"]):
                break
            trace = trace.tb_next
        show(kind, error.with_traceback(trace), trace)

    sys.excepthook = trimmed


def _run(path: str, source: bytes) -> None:
    script = sys.modules["__main__"] = ModuleType("__main__")
    loader = SourceFileLoader("__main__", path)
    vars(script).update(
        __annotations__={}, __builtins__=builtins, __cached__=None, __file__=path, __loader__=loader
    )
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(script))
    except BaseException as error:
        if not isinstance(error, SystemExit):
            _hide_own_frames()
        raise


def main() -> None:
    """Read the options, which stand before the script. All that follows is the script's own."""
    parser = argparse.ArgumentParser(
        prog="python -m romhom.finesse",
        usage="%(prog)s [--check] [--report] SCRIPT [ARGUMENT ...]",
        description=__doc__,
    )
    parser.add_argument(
        "--check", action="store_true", help="compare each point with stock Finesse"
    )
    parser.add_argument(
        "--report", action="store_true", help="at the end, say what was run and built"
    )
    parser.add_argument("script", metavar="SCRIPT", help="a Python file")
    words = sys.argv[1:]
    place = next((i for i, word in enumerate(words) if not word.startswith("-")), len(words))
    options = parser.parse_args(words[: place + 1])
    path = Path.cwd() / options.script
    try:
        source = path.read_bytes()
    except OSError as error:
        parser.error(f"cannot open '{path}': {error.strerror}")

    def start() -> None:
        from romhom.finesse.solver.settings import launched

        romhom.finesse.enable(check=options.check)
        launched.append(float(options.check))
        if options.report:
            atexit.register(lambda: print(romhom.finesse.report(), file=sys.stderr))

    sys.argv[:] = words[place:]
    if not sys.flags.safe_path:
        sys.path[0] = str(path.resolve().parent)
    if "finesse" in sys.modules:
        start()
    else:
        sys.meta_path.insert(0, _AfterFinesse(start))
    _run(str(path), source)


if __name__ == "__main__":
    main()
