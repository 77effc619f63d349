"""Ctrl-C in a run: Finesse may swallow it, turn it into another error, or leave the model built."""

import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

import finesse
from finesse.analysis.actions.base import AnalysisState

noticed: list[KeyboardInterrupt] = []
"""The interrupts of the main thread's present run."""
ignored = [0]
"""How many exceptions Python has reported as ignored. A build that saw one may be damaged."""


def raise_noticed() -> None:
    """Raise an interrupt that Finesse has swallowed."""
    if noticed and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt from None


def surviving(work: Callable[[], Any]) -> Any:
    """Return `work()`, unless there was an interrupt meanwhile, whatever became of it."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    hook, handler, earlier = sys.unraisablehook, signal.getsignal(signal.SIGINT), sys.exception()

    def unraisable(event: Any) -> None:
        ignored[0] += 1
        if isinstance(event.exc_value, KeyboardInterrupt):
            noticed.append(event.exc_value)
        else:
            hook(event)

    def interrupted(number: int, frame: Any) -> None:
        try:
            handler(number, frame)  # type: ignore[operator, misc]
        except KeyboardInterrupt as interrupt:
            noticed.append(interrupt)
            raise

    def put_back() -> None:
        if sys.unraisablehook is unraisable:
            sys.unraisablehook = hook
        if signal.getsignal(signal.SIGINT) is interrupted:
            signal.signal(signal.SIGINT, handler)

    try:
        sys.unraisablehook = unraisable
        if callable(handler):
            signal.signal(signal.SIGINT, interrupted)
        result = work()
        put_back()  # Twice, since Ctrl-C may land in either.
        raise_noticed()
        return result
    except Exception as error:
        cause: BaseException | None = error
        while cause not in (None, earlier) and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__ if cause else None
        if noticed or cause not in (None, earlier):
            raise KeyboardInterrupt from None
        raise
    finally:
        put_back()
        noticed.clear()


def repairing(model: Any) -> Callable[[], None]:
    """Return a function that makes the unbuilt `model` whole again, wherever a run has stopped."""
    analysis, bars = model.analysis, finesse.config.show_progress_bars
    tunable = {id(each) for each in model.all_parameters if each.is_tunable}

    def repair() -> None:
        if model.is_built:
            model.unbuild()
        model.analysis, finesse.config.show_progress_bars = analysis, bars
        for each in model.all_parameters:
            if each.is_tunable and id(each) not in tunable:
                each.unlock()
                each.is_tunable = False
        for element in model.elements.values():
            if hasattr(element, "_re_eval_abcds"):
                element._re_eval_abcds()
        for node in model.signal_nodes + model.optical_nodes:
            users = node.used_in_detector_output
            users[:] = [each for each in users if each and not isinstance(each, AnalysisState)]

    return repair
