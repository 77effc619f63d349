from .fitting import SurfaceFit as SurfaceFit
from .mirror import MirrorMap as MirrorMap
from .reading import read_map as read_map
from .synthetic import aperture as aperture
from .synthetic import curvature as curvature
from .synthetic import roughness as roughness
from .synthetic import tilt as tilt
from .synthetic import zernike as zernike
