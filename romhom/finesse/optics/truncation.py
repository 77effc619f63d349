"""A warning for a model whose maps scatter much of its light out of its modes."""

from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from finesse.components import Laser

from romhom._support.checks import warn
from romhom.errors import TruncationWarning
from romhom.finesse.optics import added
from romhom.finesse.optics.coupling import Coupling
from romhom.modes import mode_profiles

# Most of the light that leaves the modes is truly lost. On random interferometers with absorbers,
# three in four powers are over 1 % off above this share of the input, and one in four below it.
LIMIT = 0.05

_told: WeakSet[Any] = WeakSet()
_clipped: WeakKeyDictionary[Coupling, tuple[object, float]] = WeakKeyDictionary()


def inspect(simulation: Any) -> None:
    """Warn, once for a model, if the run that has just ended is likely to be over 1 % off."""
    model = simulation.model
    paths = [each for optic in simulation.optics for each in optic.couplings if each.scatterer]
    if not paths or model in _told or model in added.blocks:
        return
    weights = _weights(simulation, paths)
    lost = np.array([each.first_loss for each in paths])
    if (weights @ lost).max() <= LIMIT:
        return
    # An edge takes its share twice: once by clipping, and once by diffraction at wide angles.
    spilled = weights * np.maximum(lost - 2 * np.array(list(map(_clipping, paths))), 0)
    worst = spilled[spilled.sum(axis=1).argmax()]
    if worst.sum() > LIMIT:
        _told.add(model)
        warn(
            f"The maps scatter {100 * worst.sum():.2g} % of a resonator's input out of the model's "
            f"modes, most of it at {paths[worst.argmax()].workspace.owner.name}. Resonant powers "
            "are likely to be over 1 % off. Run inside romhom.finesse.converged(model).",
            TruncationWarning,
        )


def _weights(simulation: Any, paths: list[Coupling]) -> Any:
    """Return the watts on each path per watt of input: now, and with each cavity resonant."""
    carrier, light = simulation.carrier, np.asarray(simulation.carrier.out_view)
    if (known := vars(carrier).get("resonant")) is None or known[0] != paths:
        lasers = [
            each.owner.p1.o for each in simulation.workspaces if isinstance(each.owner, Laser)
        ]
        starts = np.array([carrier.field(n) for n in [*(p.path.source for p in paths), *lasers]])
        loops = [(c.loss, set(c.path.nodes)) for c in simulation.model.cavities if c.loss > 0]
        resonant = [
            [4 * ({p.path.source, p.path.target} <= nodes) / loss for p in paths]
            for loss, nodes in loops
        ]
        unknowns = starts[:, None] + np.arange(carrier.optical_frequencies.size * carrier.nhoms)
        shares = [getattr(p.workspace.owner, "R" if p.path.reflects else "T", 1) for p in paths]
        known = carrier.resonant = paths, unknowns, resonant, np.array(list(map(float, shares)))
    _, unknowns, resonant, shares = known
    powers = np.vecdot(light[unknowns], light[unknowns]).real
    present = shares * powers[: len(paths)] / (powers[len(paths) :].sum() or np.inf)
    return np.array([present, *resonant])


def _clipping(coupling: Coupling) -> float:
    """Return the share of the fundamental that the map's amplitude takes."""
    assert coupling.scatterer
    state, mirror = (coupling.scatterer, coupling.beams), coupling.scatterer.mirror
    if (known := _clipped.get(coupling)) is None or known[0] != state:
        across, up = (
            mode_profiles(0, axis, beam.spot_size)[0] ** 2 * (axis[1] - axis[0])
            for axis, beam in zip((mirror.x, mirror.y), coupling.beams, strict=True)
        )
        known = _clipped[coupling] = state, 1 - float(up @ mirror.amplitude**2 @ across)
    return known[1]
