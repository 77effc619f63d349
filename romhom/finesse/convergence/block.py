"""The block within which every run of a model converges in mode order."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from romhom._support.arrays import Complexes
from romhom._support.checks import finite, positive
from romhom.beams import BeamParameter
from romhom.errors import RomhomError
from romhom.fields import Screen
from romhom.finesse.compat.slots import SpareSlots
from romhom.finesse.convergence.scan import check_modal
from romhom.finesse.convergence.tables.refiner import Refiner
from romhom.finesse.optics import added
from romhom.finesse.running import check_for_study, enabled
from romhom.maps.grid.layers import as_axis
from romhom.modes import mode_functions

if TYPE_CHECKING:
    from romhom.finesse.convergence.simulation import Reading

_lock = threading.Lock()
_patches = ExitStack()


@contextmanager
def converged(
    model: Any, tolerance: float = 3e-3, *, progress: bool = True
) -> Iterator["FullModel"]:
    """Make every run of `model` converge in mode order, inside a `with` block.

    A few fields, found on tables of thousands of modes, are added to the model's own modes.
    Whatever would take them for Hermite-Gauss modes is refused by name.

    Parameters
    ----------
    model : finesse.Model
        Any order will do, and a low one is the quickest. Copies of it run in the ordinary way.
    tolerance : float
        The relative error that is allowed in a bright power. A dark port may have a few times more.
    progress : bool
        Whether long work shows a bar.

    Yields
    ------
    FullModel

    Raises
    ------
    RomhomError
        If the model has plane waves or is in such a block already, or `tolerance` is not between
        0 and 1.
    """
    check_modal(model)
    check_for_study(model)
    if (tolerance := positive("tolerance", tolerance, "")) >= 1:
        raise RomhomError(f"tolerance is {tolerance:g}; give a relative error such as 3e-3.")
    if model in added.blocks:
        raise RomhomError("The model is already inside a converged block. Leave that one first.")
    full = FullModel(model, Refiner(tolerance, progress))
    with enabled(), _registered(full):
        yield full


@contextmanager
def _registered(full: "FullModel") -> Iterator[None]:
    from romhom.finesse.compat.patches import install, table
    from romhom.finesse.convergence.simulation import ConvergedSimulation
    from romhom.finesse.solver.keeper import Keeper

    keeper = Keeper.of(full.model)
    keeper.release()
    ordinary, keeper.simulation_type = keeper.simulation_type, ConvergedSimulation
    with _lock:
        if not added.blocks:
            _patches.enter_context(install(table("converged")))
        added.blocks[full.model] = full
    try:
        yield
    finally:
        with _lock:
            del added.blocks[full.model]
            if not added.blocks:
                _patches.close()
        full.slots.remove()
        keeper.simulation_type = ordinary
        keeper.release()


class FullModel:
    """What `converged` gives: the `model`, and the light of the last point that it has run."""

    def __init__(self, model: Any, refiner: Refiner) -> None:
        self.model, self.refiner = model, refiner
        self.slots = SpareSlots(model)
        self.reading: Reading | None = None
        self._judged: tuple[Reading, Any, Any] | None = None

    @property
    def size(self) -> int:
        """The tables hold the modes (n, m) with both indices below this. It is 0 before a run."""
        return self.refiner.size

    @property
    def refreshes(self) -> int:
        """How often fields have been added, each time by solving on the tables."""
        return self.refiner.refreshes

    def error(self, detector: str) -> float:
        """Return the estimated relative error of a detector's output, at the last point.

        That point is solved again, with much larger tables and a tenth of the tolerance. This takes
        some seconds for the first detector, and no time for the others.

        Parameters
        ----------
        detector : str
            Its name. For an array, the largest difference is divided by the largest value. A
            signal that a lock holds at zero has no relative error to speak of.

        Raises
        ------
        RomhomError
            If nothing has run, the block has ended, or there is no such output.
        """
        reading = self._last_reading()
        if self._judged is None or self._judged[0] is not reading:
            self._judged = reading, *self._solved_twice(reading)
        _, ours, finer = self._judged
        if detector not in ours.outputs:
            raise RomhomError(
                f"There is no output {detector!r:.60}. Name one of: {', '.join(ours.outputs)}."
            )
        value, truth = (np.asarray(each[detector], dtype=np.complex128) for each in (ours, finer))
        gap, scale = float(abs(value - truth).max()), float(abs(truth).max())
        return gap / scale if scale else math.inf if gap else 0.0

    def field(self, node: Any, x: ArrayLike, y: ArrayLike, frequency: float = 0.0) -> Complexes:
        """Return the whole field at a node, at the last point.

        Parameters
        ----------
        node : str or OpticalNode
            Such as "SRM.p2.o". As in Finesse, x follows the direction of the beam there.
        x, y : array_like
            Ascending axes, in metres.
        frequency : float
            The offset of the carrier or of one of its RF sidebands, in hertz.

        Returns
        -------
        ndarray
            Complex, indexed [y, x], in √W/m. The wavefront's curvature is included.

        Raises
        ------
        RomhomError
            If nothing has run, or the model has no such node or frequency.
        """
        reading, name = self._last_reading(), getattr(node, "full_name", node)
        axes, hertz = (as_axis("x", x), as_axis("y", y)), finite("frequency", frequency, "Hz")
        names = [each.full_name for each in reading.beams]
        if not isinstance(name, str) or name not in names:
            raise RomhomError(f"node is {name!r:.60}; give an optical node, such as 'ETM.p1.i'.")
        chosen = np.isclose(reading.frequencies, hertz, rtol=1e-9, atol=1e-9)
        if not chosen.any():
            listed = ", ".join(f"{each:.12g}" for each in sorted(reading.frequencies))
            raise RomhomError(f"There is no light at {hertz:.12g} Hz. Choose from {listed}.")
        number = names.index(name)
        beams, index = list(reading.beams.values())[number], reading.indices[number]
        table = reading.projection.table(number, reading.amplitudes[number, chosen].sum(axis=0)).T
        along_x, along_y = (BeamParameter.from_q(q, self.model.lambda0, index) for q in beams)
        modes = partial(mode_functions, gouy=False)
        return np.asarray(Screen.of(modes, (along_x, along_y), *axes, table.shape).field(table))

    def _last_reading(self) -> "Reading":
        if self.reading is None:
            raise RomhomError("No point has been solved inside the block yet. Run the model first.")
        return self.reading

    def _solved_twice(self, reading: "Reading") -> tuple[Any, Any]:
        from finesse.analysis.actions import Noxaxis

        if added.blocks.get(self.model) is not self:
            raise RomhomError("The converged block has ended. Call error inside it.")
        refiner = self.refiner
        finer = Refiner(refiner.tolerance / 10, refiner.visible, refiner.reference_size)
        with ExitStack() as undo:
            undo.callback(vars(self).update, refiner=refiner, reading=reading)
            values = {id(each): (each, "value", value) for each, value in reading.values}
            for owner, name, then in (*values.values(), *reading.maps):
                now = getattr(owner, name)
                if now is not then and not (isinstance(now, float) and now == then):
                    undo.callback(setattr, owner, name, now)
                    setattr(owner, name, then)
            ours = self.model.run(Noxaxis())
            self.refiner = finer
            return ours, self.model.run(Noxaxis())
