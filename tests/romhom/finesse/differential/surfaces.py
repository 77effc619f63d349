"""Synthetic maps: arrays, and functions that read the model in many ways."""

from dataclasses import dataclass

import numpy as np
from finesse.knm import Map


def surface(seed, pixels=61):
    """Return the axes, height and amplitude of an off-centre, oblong map with no symmetry."""
    x, y = np.linspace(-3.9e-3, 4.2e-3, pixels), np.linspace(-4.1e-3, 3.8e-3, pixels - 3)
    terms = np.random.default_rng(seed).normal(size=(4, 4))
    height = 2e-9 * np.polynomial.polynomial.polygrid2d(y / 2e-3, x / 2e-3, terms)
    return x, y, height, (np.hypot(x - 2e-4, y[:, None]) < 3.6e-3) * (1 - 3 * (x + 3.9e-3))


def rough(seed, pixels=61, **keywords):
    return Map(*surface(seed, pixels), **keywords)


def proportional(value, model):
    return value


def threshold(value, model):
    """Nothing happens at first."""
    return 4 * max(value - 1.1, 0)


def product(value, model):
    """Neither variable has an effect until the other has moved."""
    return 8 * (value - 1) * (float(model.heat) - 1)


@dataclass(frozen=True)
class Bulge:
    """The height of a map that grows with a variable of the model."""

    seed: int
    variable: str
    law: object

    def __call__(self, map_, model, sim):
        strength = self.law(float(model.get(self.variable)), model)
        return strength * (surface(self.seed)[2] - map_.R**2 / 400)


def heated(seed, variable, follows=None, law=proportional, **keywords):
    """Return a map given as a function, which tells Finesse of the parameter that it `follows`."""
    x, y, _, amplitude = surface(seed)
    map_ = Map(x, y, Bulge(seed, variable, law), amplitude, **keywords)
    if follows is not None:
        map_.parameter_dependencies.add(follows)
    return map_


class OwnMap(Map):
    def get_z(self, k, phase_factor, model=None):
        return 0.99 * super().get_z(k, phase_factor, model)


def _bump(map_):
    return 2e-8 * np.exp(-((map_.X - 3e-4) ** 2 + map_.Y**2) / 2e-3**2)


def of_power(map_, model, sim):
    return _bump(map_) * max(float(model.L.P) - 2.5, 0)


def of_a_tilt(map_, model, sim):
    """The tilt may be an expression."""
    return _bump(map_) * np.sin(1e5 * model.ETM.ybeta.eval())


def of_two(map_, model, sim):
    return _bump(map_) * 4 * (float(model.heat) - 1) * (float(model.L.P) - 2)


def of_an_alias(map_, model, sim):
    same = [model][0]
    return _bump(map_) * threshold(float(same.heat), same)


def darkening(map_, model):
    return 1 - 1e7 * _bump(map_) * threshold(float(model.heat), model)


def computed(height, amplitude=None):
    """Return a map of plain functions, whose code can be read. They declare nothing."""
    x, y, fixed, aperture = surface(0)
    return Map(x, y, height or fixed, amplitude or aperture)
