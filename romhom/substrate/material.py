"""What a substrate is made of."""

from dataclasses import dataclass

from romhom._support.checks import finite, positive
from romhom.errors import RomhomError


@dataclass(frozen=True, kw_only=True)
class Material:
    """An isotropic solid, whose properties do not change with its temperature.

    Parameters
    ----------
    density : float
        In kg/m³.
    young : float
        Young's modulus, in Pa.
    poisson : float
        Poisson's ratio, above −1 and below 0.5.
    expansion : float
        The linear thermal expansion, per kelvin.
    conductivity : float
        In W/(m·K).
    specific_heat : float
        In J/(kg·K).
    emissivity : float
        Of every face, from 0 to 1.
    dn_dt : float
        The change of the refractive index, per kelvin.

    Raises
    ------
    RomhomError
        If a value is not finite, or is outside its physical range.
    """

    density: float
    young: float
    poisson: float
    expansion: float
    conductivity: float
    specific_heat: float
    emissivity: float
    dn_dt: float

    def __post_init__(self) -> None:
        for name, check, unit in (
            ("density", positive, "kg/m**3"),
            ("young", positive, "Pa"),
            ("poisson", finite, ""),
            ("expansion", finite, "1/K"),
            ("conductivity", positive, "W/(m*K)"),
            ("specific_heat", positive, "J/(kg*K)"),
            ("emissivity", finite, ""),
            ("dn_dt", finite, "1/K"),
        ):
            object.__setattr__(self, name, check(name, getattr(self, name), unit))
        if not -1 < self.poisson < 0.5:
            raise RomhomError(f"poisson is {self.poisson:g}; give a ratio above −1 and below 0.5.")
        if not 0 <= self.emissivity <= 1:
            raise RomhomError(f"emissivity is {self.emissivity:g}; give a number from 0 to 1.")

    @property
    def shear(self) -> float:
        """The shear modulus μ, in Pa."""
        return self.young / (2 * (1 + self.poisson))


FUSED_SILICA = Material(
    density=2202,
    young=72e9,
    poisson=0.17,
    expansion=5.5e-7,
    conductivity=1.38,
    specific_heat=772,
    emissivity=0.91,
    dn_dt=8.6e-6,
)
