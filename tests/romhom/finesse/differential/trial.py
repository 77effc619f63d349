"""A script is run through romhom, line by line, and afterwards judged by new stock models.

A script is plain Python in the names of `vocabulary`, about a model called `model`. A line that
begins "model.", or opens or closes a block of the model, is an edit. "action =" names an action,
and "solution =" runs it. Any other line opens an entry point, copies the model or interrupts a run,
and must change no result.
"""

import io
import re
import warnings
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from finesse import Model
from finesse.exceptions import FinesseException, LostLock, ParameterLocked

from romhom.errors import RomhomError
from romhom.finesse.compat import patches
from tests.romhom.finesse.differential import judge, vocabulary
from tests.romhom.finesse.differential.oracle import (
    Oracle,
    edited,
    names,
    numbers,
    readings,
    written_by_maps,
)

TOLERANCE = 1e-8
HEADER = f"from {vocabulary.__name__} import *\n\nmodel, stack = Model(), ExitStack()"
_EDITS = "model.", "with model.", "enter(model", "leave(model"
# Stock compiles expressions even for one point of a response or a lock, and cannot do it for all.
_COMPILER_REFUSES = "Issue compiling cython expression|'Constant' object cannot be interpreted"
_ADMISSION = "Finesse retraces this model wrongly"
# These read a share of one, which is rounding alone where beams match or modes do not couple.
_SHARES = "AstigmatismDetector", "KnmDetector", "ModeMismatchDetector"


class Disagreement(AssertionError):
    def __init__(self, lines, kind, text):
        super().__init__("\n".join([text, "", HEADER, *lines]))
        self.lines, self.kind, self.text = lines, kind, text


@dataclass(frozen=True)
class Outcome:
    """What the last of `lines` gave through romhom."""

    lines: list
    edits: list
    action: str | None = None
    found: dict | None = None
    values: dict | None = None
    error: Exception | None = None


class Trial:
    def __init__(self):
        self.lines, self.outcomes = [], []
        self._edits, self._action = [], None
        self._namespace = names(Model()) | {"stack": ExitStack()}

    @property
    def model(self):
        return self._namespace["model"]

    def do(self, *lines):
        for line in lines:
            self.lines.append(line)
            with quiet():
                self._do(line)

    def _do(self, line):
        edits, may_run = list(self._edits), "run(" in line or "built()" in line
        is_edit = line.startswith(_EDITS)
        before = numbers(self.model) if may_run else None
        if is_edit:
            self._edits.append(line)
        elif line.startswith("action = "):
            self._action = line.removeprefix("action = ")
        try:
            exec(line, self._namespace)
        except Exception as error:
            if isinstance(error, ParameterLocked) and is_edit:
                self._edits.pop()
            action = self._action if line.startswith("solution = ") else None
            self.outcomes.append(Outcome(list(self.lines), edits, action, error=error))
        else:
            if line.startswith("solution = "):
                found, values = readings(self._namespace["solution"]), numbers(self.model)
                self.outcomes.append(Outcome(list(self.lines), edits, self._action, found, values))
        if may_run:
            self._edits += [
                f"model.get({name!r}).value = {value!r}"
                for name, value in numbers(self.model).items()
                if value != before.get(name)
            ]

    def close(self):
        self._namespace["stack"].close()

    def judge(self, first=0):
        """Raise a `Disagreement`, or return the classes that took part in a compared run."""
        self.close()  # No oracle runs before Finesse is as it was.
        unrun, made, classes = Model(), 0, set()
        with quiet():
            for outcome in self.outcomes[first:]:
                edited(unrun, outcome.edits[made:])
                made = len(outcome.edits)
                classes |= _judged(outcome, unrun)
        return classes


def check(script, first=0):
    """Judge a script, as text or as lines, from its `first` outcome on. Return all outcomes."""
    lines = script.splitlines() if isinstance(script, str) else script
    trial = Trial()
    try:
        trial.do(*filter(None, map(str.strip, lines)))
    finally:
        trial.close()
    trial.judge(first)
    return trial.outcomes


def assert_as_new_models(*scripts):
    """Check that no line fails, and that each point is a new stock model's. Return the readings."""
    outcomes = check("\n".join(scripts))
    for error in (each.error for each in outcomes if each.error):
        raise error
    return [each.found for each in outcomes]


def shortened(failure):
    """Return the same kind of disagreement, without the lines that it does not need.

    The entry point stays. Without it stock Finesse would run, and fail by a fault of its own.
    """
    index = len(failure.lines) - 1
    while (index := min(index, len(failure.lines) - 1) - 1) >= 0:
        lines = failure.lines[:index] + failure.lines[index + 1 :]
        if _entry_point(lines) != _entry_point(failure.lines):
            continue
        try:
            check(lines, first=-1)
        except Disagreement as shorter:
            failure = shorter if shorter.kind == failure.kind else failure
    return failure


def _entry_point(lines):
    return [line for line in lines if "stack." in line][-1:]


def _judged(outcome, unrun):
    """Copies of a model that has never run are quick. Only one made anew can convict."""
    if str(outcome.error).startswith(_ADMISSION):
        return set()
    if outcome.error is not None:
        kind = type(outcome.error)
        if outcome.lines[-1].startswith(_EDITS) and _edit_raises(outcome, unrun):
            return set()
        # Where Finesse refuses an action, stock may stumble earlier over a fault that we mend.
        refused = (
            isinstance(outcome.error, FinesseException | InterruptedError | RomhomError)
            and outcome.action
        )
        like = Exception if refused else kind
        if not (_a_point_raises(outcome, unrun) or isinstance(_stocks_error(outcome.lines), like)):
            text = f"Stock Finesse does not raise {outcome.error!r:.300}."
            raise Disagreement(outcome.lines, kind.__name__, text) from outcome.error
        return set()
    oracle = Oracle(partial(_quick_copy, unrun, outcome.edits), outcome.action)
    try:
        expected = _with_values(oracle.expected(), oracle.values)
    except Exception as refusal:
        if re.search(_COMPILER_REFUSES, str(refusal)):
            return set()
        # A sweep may go on past a point that a single run refuses, and any action may mask it.
        # Some checks are made on a model's first trace only.
        anew = [*outcome.edits, f"action = {outcome.action}", "solution = "]
        masked = any(np.isnan(point).all() for each in outcome.found.values() for point in each)
        if not masked and _stocks_error(anew) and _stocks_error(outcome.lines):
            text = f"There is a result, where stock Finesse raises {refusal!r:.300}."
            raise Disagreement(outcome.lines, "no refusal", text) from refusal
        return set()
    found = _with_values(outcome.found, outcome.values)
    if found.keys() != expected.keys():
        raise Disagreement(
            outcome.lines, "outputs", f"Only one has {found.keys() ^ expected.keys()}."
        )
    if re.search("Parallel|Temporary|StoreModelAttr", outcome.action):
        # What a map has written is then left from a build that served no point.
        for name in written_by_maps(unrun):
            expected.pop(("left in the model", name), None)
    if doubted := [key for key in expected if distance(key, found, expected) > TOLERANCE]:
        with suppress(judge.NoEquations):
            _appeal(outcome, doubted, found)
    return oracle.classes


def _quick_copy(model, edits):
    """Finesse's own way of copying would take a quarter of all the time."""
    try:
        with patches.install(patches.table(by="compat.shortcuts.copying")):
            return model.deepcopy()
    except (AttributeError, KeyError, TypeError):  # Finesse cannot copy all that have lost a part.
        return edited(Model(), edits)


def _appeal(outcome, keys, found):
    """Raise a `Disagreement`, unless the solve in extended precision sides with `found`."""

    def new():
        return edited(Model(), outcome.edits)

    def solved(seed=None, **options):
        oracle = Oracle(new, outcome.action, **options, **judge.exact(seed))
        return _with_values(oracle.expected(), oracle.values)

    exact = solved()
    keys = [key for key in keys if distance(key, found, exact) > TOLERANCE]
    # A search breaks its ties by rounding, so it takes more trials to meet each way.
    seeds = range(1, 13 if "Optimize" in outcome.action else 3)
    try:
        disturbed = [solved(seed) for seed in seeds if keys]
    except Exception as error:
        if isinstance(error.__context__ or error, LostLock):
            return  # Rounding alone makes stock lose this lock, so its end is no standard.
        raise
    # Where stock's own answer moves from one run to the next, no more can be asked of ours.
    settled = [solved(rehearsals=3)] if keys and written_by_maps(new()) else []
    for key in keys:
        gap = min(distance(key, found, each) for each in [exact, *settled])
        blur = max(distance(key, each, exact) for each in disturbed + settled)
        if gap > TOLERANCE + blur or gap == np.inf:
            ours, right = (np.hstack([*map(np.ravel, each[key])])[-3:] for each in (found, exact))
            text = f"{key} is off by {gap:.1e} of its peak. It ends {ours}, not {right}."
            raise Disagreement(outcome.lines, key[1], text)


def distance(key, found, expected):
    """Return the largest difference of one output, as a share of its peak."""
    ours, right = (np.hstack([*map(np.ravel, each[key])]) for each in (found, expected))
    if ours.shape != right.shape:
        return np.inf
    finite = np.isfinite(right)
    if not np.array_equal(np.isfinite(ours), finite):
        return np.inf
    peak = np.abs(right[finite]).max(initial=1e-4 if key[1].startswith(_SHARES) else 1e-200)
    return np.abs(ours[finite] - right[finite]).max(initial=0) / peak


def _with_values(found, values):
    return found | {("left in the model", name): [value] for name, value in values.items()}


def _edit_raises(outcome, unrun):
    """Tell whether a model that has never run refuses an edit in the same way."""
    try:
        exec(outcome.lines[-1], names(_quick_copy(unrun, outcome.edits)))
    except Exception as error:
        return type(error) is type(outcome.error)
    return False


def _a_point_raises(outcome, unrun):
    """Tell whether a single run refuses a point as we did. Finesse's own sweep may go on."""
    # Whether a lock that wanders ever settles is a matter of rounding.
    luck = [judge.exact(seed) for seed in range(4) if "Locks" in str(outcome.action)]
    for keywords in [{}, *luck] if outcome.action else []:
        try:
            Oracle(
                partial(_quick_copy, unrun, outcome.edits), outcome.action, **keywords
            ).expected()
        except Exception as error:
            return isinstance(error, type(outcome.error))
    return False


def _stocks_error(lines):
    """Return what the last of `lines` raises when stock Finesse does them all, or None."""
    namespace = names(Model())
    *earlier, last = map(_for_stock, lines)
    for line in earlier:
        with suppress(Exception):
            exec(line, namespace)
    try:
        exec(last, namespace)
    except Exception as error:
        return error
    return None


def _for_stock(line):
    if line.startswith("solution = "):
        return "model.run(action)"
    return line if line.startswith((*_EDITS, "model = ", "action = ")) else ""


@contextmanager
def quiet():
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", f".* runs as stock|{_ADMISSION}")
        yield
