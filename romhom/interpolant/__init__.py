"""The empirical interpolant of the mode kernels along one axis, and its HDF5 file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from romhom._support.arrays import Indices, Numbers, Reals, read_only
from romhom._support.checks import finite, finite_array, positive, whole
from romhom._support.display import html_table
from romhom._support.files import PathLike
from romhom._support.hdf5 import reading_hdf5, writing_hdf5
from romhom.beams import BeamParameter, BeamRange
from romhom.coverage import Case, Coverage
from romhom.errors import RomhomError
from romhom.interpolant.layout import FORMAT_VERSION, read_group, write_group
from romhom.interpolant.record import BuildRecord
from romhom.interpolant.splines import SPLINE_DEGREE, parity_spline
from romhom.modes import MAX_MODE_INDEX, index_pairs, kernels

if TYPE_CHECKING:
    import h5py
    from scipy.interpolate import BSpline

__all__ = ["FORMAT_VERSION", "SPLINE_DEGREE", "BuildRecord", "Interpolant", "parity_spline"]

_PAIRS_IN_CACHE = 100


@dataclass(frozen=True, eq=False, repr=False)
class Interpolant:
    """The nodes and basis from which any product of two modes follows along one axis.

    f(x) ≈ Σ_k f(nodes[k])·basis[k](x) on x ≥ 0, for each kernel f = u_n(x; q)·conj(u_n′(x; q′))
    with n, n′ ≤ `max_order`. For a beam off the axis, it holds for the even and the odd part of
    f(x − x₀). Get one from `romhom.library.select`, `Interpolant.load` or `pipeline.build`.

    Parameters
    ----------
    x : ndarray, shape (samples,)
        Positions on the half axis, ascending from zero or just above it, in metres.
    node_indices : ndarray of int, shape (nodes,)
        Which of `x` are the nodes.
    basis : ndarray, shape (nodes, samples)
        Each row is 1 at its own node and 0 at the others. It is complex only with `beam_out`.
    max_order : int
        The highest mode index that it was trained on.
    tolerance : float
        The error that it was built to, relative to each kernel's maximum.
    beam : BeamRange
        The range of q.
    beam_out : BeamRange, optional
        The range of q′. With neither this nor `defocus_range`, the interpolant is mode-matched: q′
        = q, and only the beam's spot size matters.
    record : BuildRecord, optional
        The errors that were measured when it was built.
    offset_range : (float, float), optional
        The least and the greatest distance |x₀| of the beam from the axis, in metres.
    defocus_range : (float, float), optional
        The least and the greatest |Re 1/q − Re 1/q′|, in 1/m, in vacuum at `wavelength`. With it, q
        and q′ may each have any spot size of `spot_range`.

    Raises
    ------
    RomhomError
        If the arrays do not fit each other, or both `beam_out` and `defocus_range` are given.

    Examples
    --------
    >>> romhom.library.select((0.05, 0.07), max_order=10, half_width=0.16).save("etm.h5")
    >>> interpolant = romhom.Interpolant.load("etm.h5")
    >>> interpolant.error(romhom.BeamParameter(w0=12e-3, z=2160.0)) < 1e-12
    True
    """

    x: Reals
    node_indices: Indices
    basis: Numbers
    max_order: int
    tolerance: float
    beam: BeamRange
    beam_out: BeamRange | None = None
    record: BuildRecord = field(default_factory=BuildRecord)
    offset_range: tuple[float, float] = (0.0, 0.0)
    defocus_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        x = finite_array("x", self.x)
        nodes = np.asarray(self.node_indices).astype(np.intp, casting="same_kind")
        basis = np.array(self.basis, order="C", dtype=np.result_type(self.basis, np.float64))
        if x.ndim != 1 or x.size <= SPLINE_DEGREE or x[0] < 0 or (np.diff(x) <= 0).any():
            raise RomhomError(f"x must be over {SPLINE_DEGREE} ascending samples, none negative")
        if basis.shape != (nodes.size, x.size) or not np.isfinite(basis).all():
            raise RomhomError(f"the basis must be {nodes.size} × {x.size} finite numbers")
        inside = nodes.ndim == 1 and nodes.size and 0 <= nodes.min() <= nodes.max() < x.size
        if not inside or np.abs(basis[:, nodes] - np.eye(nodes.size)).max() > 1e-10:
            raise RomhomError("each basis function must be 1 at its own node and 0 at the others")
        for name, value in (
            ("x", read_only(x)),
            ("node_indices", read_only(nodes)),
            ("basis", read_only(basis)),
            ("max_order", whole("max_order", self.max_order, most=MAX_MODE_INDEX)),
            ("tolerance", positive("tolerance", self.tolerance, "")),
            *vars(self.coverage).items(),
        ):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return (
            f"<Interpolant: {self.size} nodes within ±{self.half_width:.6g} m, order "
            f"{self.max_order}, tolerance {self.tolerance:g}, {self.coverage}>"
        )

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {
            "nodes": f"{self.size} of {self.x.size} samples, within ±{self.half_width:.6g} m",
            "orders": f"n, n′ ≤ {self.max_order}",
            "beams": self.coverage,
            "tolerance": f"{self.tolerance:g}",
            "training error": f"{self.record.training_error:.1e}",
            "validation error": f"{self.record.validation_error:.1e}",
        }
        return html_table("Interpolant", facts)

    @property
    def size(self) -> int:
        """M, the number of nodes on the half axis."""
        return self.node_indices.size

    @property
    def nodes(self) -> Reals:
        """The positions of the nodes in metres, in the order in which they were selected."""
        return self.x[self.node_indices]

    @property
    def half_width(self) -> float:
        """The interpolant covers |x| ≤ `half_width`, in metres."""
        return float(self.x[-1])

    @property
    def wavelength(self) -> float:
        """The wavelength at which the ranges are stated, in metres."""
        return self.beam.wavelength

    @cached_property
    def coverage(self) -> Coverage:
        """The beams that it was trained on."""
        return Coverage(self.beam, self.beam_out, self.offset_range, self.defocus_range)

    @property
    def matched(self) -> bool:
        """Whether it was trained for q′ = q only."""
        return self.coverage.matched

    @property
    def spot_range(self) -> tuple[float, float]:
        """The smallest and the largest trained spot size of the incoming beam, in metres."""
        return self.coverage.spot_range

    @property
    def max_offset(self) -> float:
        """The largest trained distance of the beam from the axis, in metres."""
        return self.offset_range[1]

    @property
    def max_chirp(self) -> float:
        """The end of `defocus_range` as |beam.chirp − beam_out.chirp|, in rad/m², or else 0."""
        return self.coverage.chirp_range[1]

    @property
    def format_version(self) -> int:
        """The oldest version of the file format that can hold it."""
        return 1 if self.coverage.plain else 2

    def in_range(
        self, beam: BeamParameter, beam_out: BeamParameter | None = None, offset: float = 0.0
    ) -> bool:
        """Tell whether it was trained for these beams. A mode-matched one ignores `beam_out`.

        Parameters
        ----------
        beam, beam_out : BeamParameter
            q and q′ along one axis. The default for `beam_out` is `beam`.
        offset : float, optional
            The distance of both from the axis, in metres.
        """
        return self.coverage.holds(beam, beam_out or beam, offset)

    def scaled(self, factor: float) -> Self:
        """Return the interpolant for a mirror and beams `factor` times as wide."""
        coverage = self.coverage.scaled(factor := positive("factor", factor, ""))
        twin = object.__new__(type(self))  # It shares the basis, which needs no second check.
        vars(twin).update({name: getattr(self, name) for name in self.__dataclass_fields__})
        original, magnification = self._original
        vars(twin).update(vars(coverage), x=read_only(self.x * factor), coverage=coverage)
        vars(twin).update(_scaled_from=(original, magnification * factor))
        return twin

    def covers(self, x: Reals) -> np.typing.NDArray[np.bool_]:
        """Tell which of the positions `x` lie within the half-width, up to rounding."""
        return np.abs(x) <= self.half_width * (1 + 1e-9)

    def basis_at(self, x: Reals) -> Numbers:
        """Return the basis at any `x`, indexed [parity, node, x], and zero beyond the half-width.

        Parity 0 is continued to negative x as an even function, and parity 1 as an odd one.
        """
        inside, (original, magnification) = self.covers(x), self._original
        values = np.zeros((2, self.size, x.size), dtype=self.basis.dtype)
        for parity, spline in enumerate(original._splines):
            values[parity][:, inside] = spline(x[inside] / magnification).T
        return values

    @property
    def _original(self) -> tuple["Interpolant", float]:
        """The interpolant that this one magnifies, and by how much. They share their splines."""
        return vars(self).get("_scaled_from") or (self, 1.0)

    @cached_property
    def _splines(self) -> tuple["BSpline", "BSpline"]:
        return parity_spline(self.x, self.basis, 0), parity_spline(self.x, self.basis, 1)

    def interpolate(self, pairs: Indices, at_nodes: Numbers, basis: Numbers) -> Numbers:
        """Return the kernels [pair, x] from their values [pair, node] and `basis_at(x)`."""
        odd = pairs.sum(axis=1) % 2 == 1
        values = np.empty((len(pairs), basis.shape[2]), dtype=np.result_type(at_nodes, basis))
        values[~odd] = _product(at_nodes[~odd], basis[0])
        values[odd] = _product(at_nodes[odd], basis[1])
        return values

    def error(
        self, beam: BeamParameter, beam_out: BeamParameter | None = None, offset: float = 0.0
    ) -> float:
        """Return the largest error of any trained kernel, relative to that kernel's maximum.

        It is measured at the samples and halfway between them.

        Parameters
        ----------
        beam, beam_out : BeamParameter
            q and q′ along one axis. The default for `beam_out` is `beam`.
        offset : float, optional
            The distance of both from the axis, in metres.
        """
        if beam_out is None and self.beam_out is not None:
            beam_out = beam
        pairs = index_pairs(self.max_order, matched=beam_out is None)
        case = Case(beam, beam_out, finite("offset", offset))
        blocks = np.array_split(pairs, -(-len(pairs) // _PAIRS_IN_CACHE))
        return float(np.max([self._error(case, some) for some in blocks]))

    def _error(self, case: Case, pairs: Indices) -> float:
        x, basis = self._samples_and_midpoints
        if case.offset:
            parts = case.parts(pairs, x)
            even, odd = parts - _product(parts[:, :, self.node_indices], basis)
            return float(np.maximum(np.abs(even + odd).max(), np.abs(even - odd).max()))
        exact = kernels(pairs, x, case.beam, case.beam_out)
        residual = exact - self.interpolate(pairs, exact[:, self.node_indices], basis)
        return float((np.abs(residual).max(axis=1) / np.abs(exact).max(axis=1)).max())

    @cached_property
    def _samples_and_midpoints(self) -> tuple[Reals, Numbers]:
        x = np.concatenate((self.x, (self.x[:-1] + self.x[1:]) / 2))
        return x, self.basis_at(x)

    def save(self, path: PathLike) -> None:
        """Write the HDF5 file of docs/formats.md. An old file gives way only to a complete one."""
        with writing_hdf5(path, "interpolant", self.format_version) as file:
            self.to_group(file)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` or `romhom build` wrote.

        Parameters
        ----------
        path : str or path-like
            The HDF5 file.

        Raises
        ------
        RomhomError
            If the file is missing, damaged, of another kind, or from a newer romhom.
        """
        with reading_hdf5(path, "interpolant", FORMAT_VERSION) as file:
            return cls.from_group(file)

    def to_group(self, group: "h5py.Group") -> None:
        """Write the interpolant into an empty HDF5 group."""
        write_group(self, group)

    @classmethod
    def from_group(cls, group: "h5py.Group") -> Self:
        """Read what `to_group` wrote."""
        return cls(**read_group(group))


def _product(values: Numbers, basis: Numbers) -> Numbers:
    """Return values @ basis. NumPy would make a real basis complex, for twice the work."""
    if np.iscomplexobj(basis) or np.isrealobj(values):
        return values @ basis
    product = np.empty((*values.shape[:-1], basis.shape[-1]), dtype=np.complex128)
    product.real, product.imag = values.real.copy() @ basis, values.imag.copy() @ basis
    return product
