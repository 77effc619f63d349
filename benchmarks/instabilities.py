"""Parametric gains of 200 acoustic modes of ETMX in aligo.kat at order 8, beside stock Finesse.

The modes are the lowest 200 of a cylinder that move its face. Stock takes `FrequencyResponse3`
from both sidebands of the carrier to both, at each distinct frequency, and each mode's overlaps
from `Map.scatter_matrix`. It would take many minutes for all, so it gets those of the largest gain.
Each side starts from the locked model in a new process, with one thread.
"""

import math
import time
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from finesse.analysis.actions import DCFields, FrequencyResponse3, Series
from finesse.knm import Map
from scipy.constants import speed_of_light
from threadpoolctl import threadpool_limits

import romhom
from benchmarks import aligo
from benchmarks.heating import locked
from benchmarks.measure import Comparison, in_new_process
from romhom.substrate import FUSED_SILICA, AcousticMode, Substrate

COUNT, COMPARED, ORDER, QUALITY = 200, 16, 8, 1e7


def run() -> list[Comparison]:
    """Time ours on all the modes, and both sides on those of the largest gain."""
    aligo.katscript()
    in_new_process(_measure, True, range(COUNT))  # Fills Numba's cache.
    whole, frequencies, gains = in_new_process(_measure, True, range(COUNT))
    strongest = np.argsort(-abs(gains))[:COMPARED]
    (ours, some, found), (stock, _, expected) = (
        in_new_process(_measure, ours, strongest) for ours in (True, False)
    )
    first, _, _ = in_new_process(_measure, False, strongest[:1])
    scaled = first + (stock - first) * (frequencies - 1) / (some - 1)
    return [
        Comparison(
            f"the gains of {COMPARED} modes at {some} frequencies, order {ORDER}",
            *(ours, "stock Finesse", stock, 15),
            note=f"gains differ by up to {abs(found / expected - 1).max():.0e}",
        ),
        Comparison(
            f"the gains of {COUNT} modes at {frequencies} frequencies, order {ORDER}",
            *(whole, "stock Finesse, extrapolated", scaled, 15),
            note=f"stock's time is linear in its times for 1 and {some} frequencies",
        ),
    ]


def by_stock(model: Any, modes: list[AcousticMode]) -> Any:
    """Return the gains from the light on the coated side, which is all but 5 ppm of it."""
    model.fsig.f = 1
    frequencies, which = np.unique([mode.frequency for mode in modes], return_inverse=True)
    sidebands = [(model.ETMX.p1.o, sign * model.fsig.f.ref) for sign in (1, -1)]
    carrier, response = model.run(
        Series(DCFields(), FrequencyResponse3(frequencies, sidebands, sidebands))
    ).children
    leaving = carrier["ETMX.p1.o"][0, list(carrier.frequencies).index(0)]
    beams, k, gains = tuple(model.beam_trace()[model.ETMX.p1.o]), model.k0, []
    for mode, index in zip(modes, which, strict=True):
        surface = mode.surface
        mask = Map(surface.x.copy(), surface.y.copy(), amplitude=surface.height[:, ::-1].copy())
        v = mask.scatter_matrix(beams, k, 1, model.homs, reverse_gouy=True).data @ leaving
        source = np.array([1j * k * v, -1j * k * v.conj()])
        field = np.einsum("oimn,in->om", response.out[index], source)
        force = -4 / speed_of_light * np.vdot([v, v.conj()], field)
        gains.append(QUALITY * force.imag / mode.modal_mass / (math.tau * mode.frequency) ** 2)
    return np.array(gains)


def _measure(ours: bool, chosen: Iterable[int]) -> tuple[float, int, Any]:
    warnings.simplefilter("ignore")
    model = locked(aligo.interferometer(ORDER))
    every = Substrate(0.17, 0.2, FUSED_SILICA).acoustic_modes(aligo.AXIS, aligo.AXIS, 38e3)
    moving = [mode for mode in every if mode.surface.height.any()]
    modes = [moving[index] for index in chosen]
    with threadpool_limits(1):
        start = time.perf_counter()
        gains = (
            romhom.finesse.parametric_gain(model, "ETMX", modes, QUALITY, progress=False)
            if ours
            else by_stock(model, modes)
        )
        return time.perf_counter() - start, len({mode.frequency for mode in modes}), gains
