"""The body that is heated and that rings."""

import math
from dataclasses import dataclass

from scipy.constants import Stefan_Boltzmann

from romhom._support.checks import positive
from romhom.errors import RomhomError
from romhom.substrate.material import FUSED_SILICA, Material

# The meshes hold their accuracy for these thicknesses, in radii.
_THINNEST, _THICKEST = 0.01, 10
# In metres.
_WIDEST = 2.0


@dataclass(frozen=True)
class Cylinder:
    """The values of a `Substrate`. What is prepared for one serves every equal one."""

    radius: float
    thickness: float
    material: Material = FUSED_SILICA
    surroundings: float = 293.15

    def __post_init__(self) -> None:
        for name, unit in (("radius", "m"), ("thickness", "m"), ("surroundings", "K")):
            object.__setattr__(self, name, positive(name, getattr(self, name), unit))
        if not isinstance(self.material, Material):
            raise RomhomError(
                f"material is {self.material!r:.60}; give a Material, such as FUSED_SILICA."
            )
        if self.radius > _WIDEST:
            raise RomhomError(
                f"radius is {self.radius:g} m, and the limit is {_WIDEST:g} m. Give it in metres."
            )
        if not _THINNEST <= self.thickness / self.radius <= _THICKEST:
            raise RomhomError(
                f"thickness is {self.thickness:g} m and radius {self.radius:g} m. Give a thickness "
                f"of {_THINNEST} to {_THICKEST} radii, both in metres."
            )

    @property
    def mass(self) -> float:
        """In kilograms."""
        return self.material.density * math.pi * self.radius**2 * self.thickness

    @property
    def cooling(self) -> float:
        """What a face radiates for each kelvin above the surroundings, 4εσT³, in W/(m²·K)."""
        return float(4 * self.material.emissivity * Stefan_Boltzmann * self.surroundings**3)
