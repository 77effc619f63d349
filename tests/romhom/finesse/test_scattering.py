"""When a map gets weights."""

import numpy as np

import romhom
from romhom.finesse.optics import scattering


def test_weights_come_with_many_beams_and_not_with_many_orders():
    x = np.linspace(-0.17, 0.17, 81)
    scatterer = scattering.Scatterer(romhom.maps.roughness(x, x, rms=1e-9, seed=1))

    def has_weights_after(spot, order):
        beams = (romhom.BeamParameter(spot, 0.0),) * 2
        scatterer.scatter(scattering.Request(-2.0, beams, beams, romhom.mode_indices(order)))
        return any(interpolant for interpolant, *_ in scatterer._quadratures)

    assert not any(has_weights_after(spot, order) for order in range(6) for spot in (0.05, 0.06))
    assert any(has_weights_after(spot, 5) for spot in (0.051, 0.052, 0.053))
