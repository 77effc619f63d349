"""Cameras and the other detectors that read the beam, kept up to date as it moves."""

from romhom.finesse.compat.patches import Patch

PATCHES: list[Patch] = []
