"""The names that a script may use: Finesse's, romhom's, and a user's own."""

import signal
import sys
import traceback
from collections import defaultdict
from contextlib import ExitStack, suppress  # noqa: F401
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import dill  # noqa: F401
import numpy as np
from finesse import BeamParam, Model  # noqa: F401
from finesse.analysis.actions import *  # noqa: F403
from finesse.analysis.noise import ClassicalNoise  # noqa: F401
from finesse.components import *  # noqa: F403
from finesse.components import Mirror, Nothing
from finesse.components.general import TemporalQuasiStaticElement
from finesse.components.thermal_effects import HelloVinetDistortions  # noqa: F401
from finesse.components.workspace import ConnectorWorkspace
from finesse.detectors import *  # noqa: F403
from finesse.element_workspace import TemporalQuasiStaticWorkspace
from finesse.knm import Map  # noqa: F401
from finesse.locks import Lock  # noqa: F401
from finesse.parameter import float_parameter
from finesse.symbols import CONSTANTS, FUNCTIONS, Constant, LazySymbol  # noqa: F401
from numpy import inf  # noqa: F401

from romhom.finesse import clear_cache, disable, enable, enabled, keep_built, run  # noqa: F401
from tests.romhom.finesse.differential.surfaces import *  # noqa: F403

fn = SimpleNamespace(**FUNCTIONS, **CONSTANTS)
_blocks = defaultdict(ExitStack)
_folder = TemporaryDirectory()


def kat_file(text):
    """Return the path of a file that holds the text."""
    path = Path(_folder.name) / "script.kat"
    path.write_text(text)
    return path


def enter(model, block):
    """Open a `with` block of a model, which lasts until a later line says `leave(model)`."""
    _blocks[id(model)].enter_context(block)


def leave(model):
    _blocks.pop(id(model), ExitStack()).close()


class OwnMirror(Mirror):
    """A subclass that changes nothing."""


class OddMirror(Mirror):
    """A subclass that might simulate itself in any way, for all that can be seen of it."""

    def _get_workspace(self, sim):
        return super()._get_workspace(sim)


@float_parameter("loss", "Loss of amplitude")
class Attenuator(Nothing):
    """A user's element, whose `scale` is no parameter, and is read on building."""

    def __init__(self, name, loss):
        super().__init__(name)
        self.loss, self.scale = loss, 1.0

    def _get_workspace(self, sim):
        workspace = AttenuatorWorkspace(self, sim, False, False)
        workspace.identity = self.scale * np.eye(sim.model_settings.num_HOMs, dtype=complex)
        for fills, fill in (
            (workspace.carrier, self._fill_carrier),
            (workspace.signal, self._fill_signal),
        ):
            fills.add_fill_function(fill, self.loss.is_changing)
        return workspace

    def _fill_optical_matrix(self, ws, matrix, connections):
        ws.I = (1 - float(self.loss)) * ws.identity
        super()._fill_optical_matrix(ws, matrix, connections)


class AttenuatorWorkspace(ConnectorWorkspace):
    pass


class Drift(TemporalQuasiStaticElement):
    """Moves the mirror ETM at each step in time. Finesse has no such element of its own."""

    def temporal_parameters(self):
        return (self._model.ETM.phi,)

    def _get_workspace(self, sim):
        return DriftWorkspace(sim, self)


class DriftWorkspace(TemporalQuasiStaticWorkspace):
    def initialise(self, step):
        self.step = step

    def time_step(self):
        return self.step

    def get_state(self):
        return None

    def update_before_step(self):
        pass

    def step_forward(self):
        self.sim.model.ETM.phi.value += 0.1 * self.step


def low_pass(gain):
    """Return as much of python-control's transfer function gain / (s + 30) as Finesse reads."""
    return SimpleNamespace(
        num=[[np.array([gain])]], den=[[np.array([1.0, 30.0])]], dcgain=lambda: gain / 30
    )


@dataclass(frozen=True)
class Setting:
    """For `Execute`: sets a parameter."""

    name: str
    value: float

    def __call__(self, state, _):
        state.model.get(self.name).value = self.value


def interrupt(state, name):
    """For `Execute`: a user's function that fails in the middle of a run."""
    raise InterruptedError


@dataclass
class Dial:
    """For `LazySymbol`: a function whose result can be turned."""

    value: float

    def __call__(self):
        return self.value


class CtrlC:
    """Sends SIGINT when the block has made so many calls. It must end by `KeyboardInterrupt`."""

    def __init__(self, calls):
        self._left, self._place = calls, None

    def __enter__(self):
        self._handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.setprofile(self._count)

    def _count(self, frame, event, _):
        if event != "call" or frame.f_code.co_filename == __file__:
            return
        self._left -= 1
        if self._left < 0:
            files = [each.f_code.co_filename for each, _ in traceback.walk_stack(frame)]
            # Python itself does not survive an interrupted import, nor Numba a compilation.
            if any("<frozen importlib" in file or "numba" in file for file in files):
                self._left = 200
                return
            sys.setprofile(None)
            self._place = f"{frame.f_code.co_qualname}, from {frame.f_back.f_code.co_qualname}"
            signal.raise_signal(signal.SIGINT)

    def __exit__(self, kind, error, _):
        sys.setprofile(None)
        signal.signal(signal.SIGINT, self._handler)
        if self._place and kind is not KeyboardInterrupt:
            raise AssertionError(f"Ctrl-C in {self._place} became {error!r:.200}")
        return bool(self._place) or isinstance(error, Exception)
