import numpy as np
import pytest

from romhom.substrate import Substrate


@pytest.fixture(scope="session")
def mass():
    """An Advanced LIGO test mass, without its flats."""
    pytest.importorskip("skfem")
    return Substrate(radius=0.17, thickness=0.2)


@pytest.fixture(scope="session")
def axis():
    """Steps of 2 mm, with 0 at index 85."""
    return np.linspace(-0.17, 0.17, 171)


@pytest.fixture(scope="session")
def cold(mass, axis):
    return mass.cold(axis, axis)


@pytest.fixture(scope="session")
def beam(axis):
    """Makes the W/m² of one watt."""

    def intensity(spot=0.053, at=(0.0, 0.0), x=axis, y=axis):
        squares = (x - at[0]) ** 2 + (y[:, None] - at[1]) ** 2
        return 2 / (np.pi * spot**2) * np.exp(-2 * squares / spot**2)

    return intensity


@pytest.fixture(scope="session")
def solid(mass, axis):
    """The same mass in 3-D elements, which share no code with the harmonics."""
    from benchmarks.solid import Solid

    return Solid(mass, 12, [0, 0.015, 0.05, 0.12, 0.2], axis)
