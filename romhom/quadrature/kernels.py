"""The three kernels, each of which runs in NumPy or as machine code."""

from romhom._support.compiling.switch import Switch
from romhom.quadrature import plain

_TWINS = "romhom.quadrature.compiled"

_ROW, _ROWS = "float64[::1]", "float64[:, ::1]"
_MATRICES = "complex128[:, :, ::1]"
_LAYER = "Array(float64, 2, 'A', readonly=True)"
_FIELD = f"{_LAYER}, {_LAYER}, float64"
_EXPANSION = f"intp[:, ::1], intp[:, ::1], uint32[:, ::1], {_ROWS}, {_ROWS}"

sweep = Switch(plain.sweep, f"{_FIELD}, {_ROW}, {_ROW}, {_ROWS}, {_ROWS}", twin=f"{_TWINS}.sweep")
direct_matrices = Switch(
    plain.direct_matrices,
    f"{_EXPANSION}, {_FIELD}, {_ROWS}, {_ROWS}, {_ROWS}, {_MATRICES}",
    twin=f"{_TWINS}.direct",
)
reduced_matrices = Switch(
    plain.reduced_matrices,
    f"{_EXPANSION}, {_ROW}, {_MATRICES}, {_ROWS}, {_MATRICES}",
    twin=f"{_TWINS}.reduced",
)
