"""The names that a script may use: Finesse's, romhom's, and a user's own. Maps are synthetic."""

from contextlib import ExitStack, suppress  # noqa: F401
from dataclasses import dataclass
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
from finesse.knm import Map
from finesse.locks import Lock  # noqa: F401
from finesse.parameter import float_parameter
from finesse.symbols import Constant  # noqa: F401
from numpy import inf  # noqa: F401

from romhom.finesse import clear_cache, disable, enable, enabled, keep_built, run  # noqa: F401


def surface(seed, pixels=61):
    """Return the axes, height and amplitude of an off-centre, oblong map with no symmetry."""
    x, y = np.linspace(-3.9e-3, 4.2e-3, pixels), np.linspace(-4.1e-3, 3.8e-3, pixels - 3)
    terms = np.random.default_rng(seed).normal(size=(4, 4))
    height = 2e-9 * np.polynomial.polynomial.polygrid2d(y / 2e-3, x / 2e-3, terms)
    return x, y, height, (np.hypot(x - 2e-4, y[:, None]) < 3.6e-3) * (1 - 3 * (x + 3.9e-3))


def rough(seed, pixels=61, **keywords):
    return Map(*surface(seed, pixels), **keywords)


@dataclass(frozen=True)
class Bulge:
    """The height of a map that grows with a variable of the model."""

    seed: int
    variable: str

    def __call__(self, map_, model, sim):
        return float(model.get(self.variable)) * (surface(self.seed)[2] - map_.R**2 / 400)


def heated(seed, variable, follows=None, **keywords):
    """Return a map given as a function, which tells Finesse of the parameter that it `follows`."""
    x, y, _, amplitude = surface(seed)
    map_ = Map(x, y, Bulge(seed, variable), amplitude, **keywords)
    if follows is not None:
        map_.parameter_dependencies.add(follows)
    return map_


class OwnMap(Map):
    def get_z(self, k, phase_factor, model=None):
        return 0.99 * super().get_z(k, phase_factor, model)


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
