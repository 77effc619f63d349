"""A mirror's substrate as a free cylinder: its heating, and its acoustic modes."""

from romhom.substrate.acoustics import AcousticMode
from romhom.substrate.loads import Heat, PointAbsorber, RingHeater
from romhom.substrate.material import FUSED_SILICA, Material
from romhom.substrate.state import ThermalState
from romhom.substrate.substrate import Substrate

__all__ = [
    "FUSED_SILICA",
    "AcousticMode",
    "Heat",
    "Material",
    "PointAbsorber",
    "RingHeater",
    "Substrate",
    "ThermalState",
]
