from . import analytic as analytic
from . import cavity as cavity
from . import finesse as finesse
from . import library as library
from . import maps as maps
from . import plots as plots
from . import substrate as substrate
from ._support.compiling.switch import use_kernels as use_kernels
from .beams import BeamParameter as BeamParameter
from .errors import OutOfRangeWarning as OutOfRangeWarning
from .errors import RomhomError as RomhomError
from .errors import RomhomWarning as RomhomWarning
from .errors import TruncationWarning as TruncationWarning
from .errors import UndersampledWarning as UndersampledWarning
from .fields import compose as compose
from .fields import decompose as decompose
from .interpolant import Interpolant as Interpolant
from .maps import MirrorMap as MirrorMap
from .maps import read_map as read_map
from .modes import mode_function as mode_function
from .modes import mode_indices as mode_indices
from .quadrature.direct import DirectQuadrature as DirectQuadrature
from .quadrature.reduced import ReducedQuadrature as ReducedQuadrature
from .quadrature.split import SplitQuadrature as SplitQuadrature
from .rom import write_rom as write_rom

__version__: str
