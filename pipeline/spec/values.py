"""The build specification: which kernels to train on, and how closely."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Self

from pipeline.spec import toml_file
from pipeline.spec.axes import BeamGrid, Grid, Span, expect, settle
from pipeline.spec.sampling import FastestKernels
from romhom._support.checks import finite, positive, whole
from romhom._support.display import html_table
from romhom._support.files import PathLike, replacing
from romhom.beams import DEFAULT_WAVELENGTH, BeamRange
from romhom.coverage import MAX_BEAM_BYTES, MAX_ORDER, Coverage
from romhom.errors import RomhomError

MAX_ROWS = 10**12


@dataclass(frozen=True, kw_only=True)
class BuildSpec:
    """The kernels u_n(x; q)·conj(u_n′(x; q′)) for every n, n′ ≤ `max_order` and q in `beam`.

    With `beam_out` or `beam.defocus`, q′ runs over that for every q; without, q′ = q. The fields
    are the keys of the TOML file.

    Parameters
    ----------
    max_order : int
        The highest index n of a mode along one axis.
    tolerance : float
        The largest residual, relative to each kernel's maximum. Between 0 and 1.
    wavelength : float
        In metres.
    grid : Grid
        Where the kernels are sampled.
    beam : BeamGrid
        The incoming beams q.
    beam_out : BeamGrid, optional
        The outgoing beams q′, with no offset or defocus of their own.

    Raises
    ------
    RomhomError
        If a value is out of range, an offset reaches beyond the grid, or the training space or one
        beam's kernels would be too large.
    """

    max_order: int
    tolerance: float
    wavelength: float = DEFAULT_WAVELENGTH
    grid: Grid
    beam: BeamGrid
    beam_out: BeamGrid | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            max_order=whole("max_order", self.max_order, most=MAX_ORDER),
            tolerance=positive("tolerance", self.tolerance),
            wavelength=positive("wavelength", self.wavelength),
        )
        expect(self, grid=Grid, beam=BeamGrid)
        if self.beam_out is not None:
            expect(self, beam_out=BeamGrid)
            for name in self.beam_out.extras:
                raise RomhomError(f"{name} belongs to q and q′ together; move it to [beam].")
        if self.tolerance >= 1:
            raise RomhomError(f"tolerance is {self.tolerance:g}; it is relative: give one below 1.")
        self.coverage.extremes()  # Refuses lengths that describe no beam.
        if (offset := self.coverage.offset_range[1]) > self.grid.half_width:
            raise RomhomError(
                f"beam.offset reaches {offset:g} m, beyond grid.half_width = "
                f"{self.grid.half_width:g} m. Give it in metres, and within the grid."
            )
        if self.rows > MAX_ROWS:
            raise RomhomError(
                f"The training space has {self.rows:.3g} rows, and the limit is {MAX_ROWS:.0e}. "
                "Give the spans fewer samples: validation covers the beams between them."
            )
        if (size := self.beam_rows * self.row_bytes) > MAX_BEAM_BYTES:
            raise RomhomError(
                f"At max_order = {self.max_order} and grid.samples = {self.grid.samples}, one "
                f"beam's kernels take {size / 2**20:.0f} MiB, and the limit is "
                f"{MAX_BEAM_BYTES // 2**20} MiB. Lower either."
            )

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Read a TOML file, or the preset of that name."""
        return toml_file.parse(cls, toml_file.read(source), origin=str(source))

    @classmethod
    def from_toml(cls, text: str) -> Self:
        """Read TOML text, such as an interpolant's `record.specification`."""
        return toml_file.parse(cls, text, origin="the specification")

    @classmethod
    def from_ranges(
        cls,
        beam: BeamRange,
        beam_out: BeamRange | None = None,
        *,
        max_order: int,
        half_width: float,
        tolerance: float = 1e-12,
        max_offset: float = 0.0,
        max_defocus: float = 0.0,
    ) -> Self:
        """Return a specification with a few training beams, on a grid that resolves them all.

        Parameters
        ----------
        beam, beam_out : romhom.BeamRange
            The ranges of q and of q′. Without `beam_out`, q′ = q.
        max_order : int
            The highest index n of a mode along one axis.
        half_width : float
            The reach of the grid to either side of the axis, in metres.
        tolerance : float
            The largest residual, relative to each kernel's maximum.
        max_offset : float
            The beam's largest distance from the axis, in metres.
        max_defocus : float
            The largest modulus of Re 1/q − Re 1/q′, in 1/m. It takes the place of `beam_out`.

        Raises
        ------
        RomhomError
            If the two ranges differ in wavelength, or as the constructor does.
        """
        if beam_out is not None and beam_out.wavelength != beam.wavelength:
            raise RomhomError(
                f"The two ranges are at wavelengths {beam.wavelength:g} and "
                f"{beam_out.wavelength:g} m; give both at the same one."
            )
        offset, defocus = (
            _up_to("max_offset", max_offset, "m"),
            _up_to("max_defocus", max_defocus, "1/m"),
        )
        samples = 4 if beam_out or defocus or offset else 16
        draft = cls(
            max_order=max_order,
            tolerance=tolerance,
            wavelength=beam.wavelength,
            grid=Grid(half_width, 201),
            beam=replace(_sampled(beam, samples), offset=offset, defocus=defocus),
            beam_out=None if beam_out is None else _sampled(beam_out, samples),
        )
        resolving = draft.fastest_kernels.sufficient_samples(draft.grid, draft.tolerance)
        return replace(draft, grid=Grid(half_width, resolving))

    def to_toml(self) -> str:
        """Return the text that `from_toml` and `load` read back as an equal specification."""
        return toml_file.render(asdict(self), format_version=2 if self.beam.extras else 1)

    def save(self, path: PathLike) -> None:
        """Write the TOML file."""
        with replacing(path) as stream:
            stream.write(self.to_toml().encode())

    @property
    def ranges(self) -> tuple[BeamRange, BeamRange | None]:
        """The ranges of q and of q′."""
        beam_out = None if self.beam_out is None else self.beam_out.range(self.wavelength)
        return self.beam.range(self.wavelength), beam_out

    @cached_property
    def coverage(self) -> Coverage:
        """The beams that the training grid samples."""
        offset, defocus = self.beam.offset, self.beam.defocus
        offsets = offset.sizes() if offset else (0.0, 0.0)
        return Coverage(*self.ranges, offsets, defocus.sizes() if defocus else None)

    @cached_property
    def fastest_kernels(self) -> FastestKernels:
        """The kernels that decide how fine the grid must be."""
        return FastestKernels(self.coverage, self.max_order)

    @property
    def matched(self) -> bool:
        """Whether q′ = q."""
        return self.coverage.matched

    @property
    def real(self) -> bool:
        """Whether the rows are real. A defocused kernel gives its real and imaginary part."""
        return self.beam_out is None

    @property
    def pair_count(self) -> int:
        """The number of pairs (n, n′). Real rows repeat if n and n′ swap, so n ≤ n′ there."""
        return math.comb(self.max_order + 2, 2) if self.real else (self.max_order + 1) ** 2

    @property
    def beam_rows(self) -> int:
        """The rows of one beam. An offset splits each kernel in two, and so does a defocus."""
        return self.pair_count << len(self.beam.extras)

    @property
    def beam_shape(self) -> tuple[int, int, int, int]:
        """The number of samples of q, of q′, of the defocus and of the offset."""
        beam = self.beam
        outgoing = beam if beam.defocus else self.beam_out
        defocus, offset = (span.samples if span else 1 for span in (beam.defocus, beam.offset))
        return beam.count, outgoing.count if outgoing else 1, defocus, offset

    @property
    def rows(self) -> int:
        """The number of rows in the training space."""
        return self.beam_rows * math.prod(self.beam_shape)

    @property
    def row_bytes(self) -> int:
        """The size of one row: the samples of the half axis."""
        return (self.grid.samples + 1) // 2 * (8 if self.real else 16)

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {
            "orders": f"n, n′ ≤ {self.max_order}",
            "tolerance": f"{self.tolerance:g}",
            "wavelength": f"{self.wavelength * 1e9:g} nm",
            "grid": f"±{self.grid.half_width:g} m, {self.grid.samples} samples",
        }
        for prime, beams in (("", self.beam), ("′", self.beam_out)):
            if beams:
                facts |= {f"w0{prime}": beams.w0, f"z{prime}": beams.z}
        for name, span in self.beam.extras.items():
            facts[name] = span.in_words("1/m" if name == "defocus" else "m")
        facts["training rows"] = f"{self.rows:,} ({self.rows * self.row_bytes / 1e9:.3g} GB)"
        kind = "mode-matched" if self.matched else "mismatched"
        return html_table(f"Build specification, {kind}", facts)


def _sampled(beams: BeamRange, samples: int) -> BeamGrid:
    w0, z = (Span(low, high, samples if low < high else 1) for low, high in (beams.w0, beams.z))
    return BeamGrid(replace(w0, spacing="log"), z)


def _up_to(name: str, most: float, unit: str) -> Span | None:
    if (most := finite(name, most, unit)) < 0:
        raise RomhomError(f"{name} is {most:g}; give its size, zero or above.")
    return Span(0.0, most, 4) if most else None
