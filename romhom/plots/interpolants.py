"""Figures of an interpolant, and of the weights that it gives a map."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from romhom._support.arrays import Complexes, Reals
from romhom.beams import BeamParameter
from romhom.coverage import Case, Coverage
from romhom.errors import RomhomError
from romhom.interpolant import Interpolant
from romhom.plots.canvas import Plot
from romhom.plots.ranges import ERROR_FLOOR, ErrorPlane

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from romhom.quadrature.reduced import ReducedQuadrature

_ERROR_LABEL = "largest error / kernel's maximum"


def plot_convergence(interpolant: Interpolant) -> Plot:
    """Plot the residual that each basis function removed, beside the errors that were reached.

    Parameters
    ----------
    interpolant : Interpolant
        The result of a build.

    Raises
    ------
    RomhomError
        If the interpolant has no record of its build.
    """
    record = interpolant.record
    if not record.convergence:
        raise RomhomError("This interpolant has no record of its build; plot one from `build`.")
    plot = Plot()
    axes = plot.subplots()
    count = np.arange(1, len(record.convergence) + 1)
    axes.semilogy(count, record.convergence, ".-", label="residual that it removed")
    axes.axhline(interpolant.tolerance, color="grey", linestyle="--", label="tolerance")
    for error, marker, label in (
        (record.training_error, "s", "final error on the training space"),
        (record.validation_error, "x", "final error off the grid"),
    ):
        if np.isfinite(error):
            axes.semilogy(count[-1] + 1, max(error, ERROR_FLOOR), marker, label=label)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="basis function", ylabel="error / kernel's maximum")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.12))
    return plot


def plot_basis(interpolant: Interpolant) -> Plot:
    """Plot the nodes in their order of selection, above the first few basis functions.

    Parameters
    ----------
    interpolant : Interpolant
        All its nodes and its first four basis functions are shown, on the half axis x ≥ 0.
    """
    plot = Plot(height=5.6)
    above, below = plot.subplots(2, sharex=True)
    nodes = 1e3 * interpolant.nodes
    above.plot(nodes, np.arange(1, nodes.size + 1), ".", color="black")
    above.locator_params(axis="y", integer=True)
    above.set(ylabel="order of selection", title=f"{nodes.size} nodes on the half axis")
    for rank, function in enumerate(interpolant.basis[:4].real):
        (line,) = below.plot(1e3 * interpolant.x, function, linewidth=1, label=f"node {rank + 1}")
        above.plot(nodes[rank], rank + 1, "o", color=line.get_color())
        below.plot(nodes[rank], 1, "o", color=line.get_color())
    below.plot(nodes, np.zeros(nodes.size), ".", color="black")
    below.set(
        xlabel="distance from the axis (mm)",
        ylabel="basis function" + ", real part" * np.iscomplexobj(interpolant.basis),
    )
    plot.legend(loc="outside lower center", ncols=4)
    return plot


def plot_error_range(interpolant: Interpolant) -> Plot:
    """Plot the worst kernel's error, measured now, in and around the trained range.

    It is drawn against the spot size or, with a `beam_out`, over the incoming beam's (w₀, z). A
    trained offset and defocus get a panel each. What a panel does not vary takes its worst extreme.

    Parameters
    ----------
    interpolant : Interpolant
        The one to measure. Each error is relative to the kernel's maximum.
    """
    coverage, extremes = interpolant.coverage, interpolant.coverage.extremes()
    count = 1 + (not coverage.centred) + (coverage.defocus_range is not None)
    plot = Plot() if count == 1 else Plot(width=4.2 * count)
    panels = iter(plot.subplots(1, count, squeeze=False)[0])
    points = 100 if count == 1 else 25

    def worst(cases: Iterable[Case]) -> float:
        return max(ERROR_FLOOR, *(interpolant.error(*case) for case in set(cases)))

    def curve(at: Reals, errors: list[float], trained: Iterable[float], label: str) -> "Axes":
        axes: Axes = next(panels)
        axes.axvspan(*trained, color="C2", alpha=0.2, label="trained range")
        axes.semilogy(at, errors)
        axes.axhline(interpolant.tolerance, color="grey", linestyle="--", label="tolerance")
        axes.set(xlabel=label, ylabel=_ERROR_LABEL)
        axes.grid(alpha=0.3)
        axes.legend()
        return axes

    if coverage.beam_out is None:
        low, high = coverage.spot_range
        spots = np.geomspace(low / 1.5, high * 1.5, points)
        errors = [worst(_with_spot(coverage, spot)) for spot in spots]
        axes = curve(1e3 * spots, errors, (1e3 * low, 1e3 * high), "spot size $w$ (mm)")
        axes.set_xscale("log" if high > 10 * low else "linear")
    else:
        plane = ErrorPlane.measure(
            coverage.beam, lambda beam: worst(case._replace(beam=beam) for case in extremes), 15
        )
        axes = next(panels)
        mesh = plane.draw(axes, (interpolant.tolerance / 10, max(1.0, interpolant.tolerance)))
        plot.colorbar(mesh, label=_ERROR_LABEL, extend="both")
        axes.set_title("Incoming beam; dashes outline the trained range")
    if not coverage.centred:
        offsets = np.linspace(0, 2 * interpolant.max_offset, points)
        errors = [worst(case._replace(offset=x0) for case in extremes) for x0 in offsets]
        curve(1e3 * offsets, errors, 1e3 * np.array(coverage.offset_range), "offset $x_0$ (mm)")
    if coverage.defocus_range is not None:
        sizes = np.linspace(0, 2 * coverage.defocus_range[1], points)
        errors = [worst(replace(coverage, defocus_range=(d, d)).extremes()) for d in sizes]
        curve(1e3 * sizes, errors, 1e3 * np.array(coverage.defocus_range), "defocus (1/km)")
    return plot


def _with_spot(coverage: Coverage, spot: float) -> list[Case]:
    """Return the extremes of `coverage`, with this spot size for q."""
    if coverage.defocus_range is None:
        return [Case(BeamParameter(spot, 0.0), None, x0) for x0 in coverage.offset_range]
    others = product(coverage.spot_range, coverage.defocus_range, coverage.offset_range)
    return [coverage.defocused(spot, *each) for each in others]


def plot_weights(quadrature: "ReducedQuadrature") -> Plot:
    """Plot the modulus and phase of the weight at every node (±X, ±Y) of the plane.

    Parameters
    ----------
    quadrature : ReducedQuadrature
        Its weights at its own `wavelength` are shown, in mm².
    """
    nodes, weights = node_weights(quadrature)
    x, y = np.meshgrid(1e3 * nodes, 1e3 * nodes, indexing="ij")
    moduli = 1e6 * np.abs(weights)
    # An interpolatory weight may be negative, so the surface shows in its phase modulo π.
    phases = 1e3 * np.angle(weights**2) / 2
    largest = float(moduli.max()) or 1.0
    limit = float(np.percentile(np.abs(phases[moduli >= 1e-2 * moduli.max()]), 90)) or 1.0
    plot = Plot(width=10.0)
    left, right = plot.subplots(1, 2, sharey=True)
    size = (200 / nodes.size) ** 2
    dots = left.scatter(x, y, size, moduli, norm="log", vmin=1e-4 * largest, vmax=largest, lw=0)
    plot.colorbar(dots, label="modulus of the weight (mm²)", extend="min")
    dots = right.scatter(x, y, size, phases, cmap="coolwarm", vmin=-limit, vmax=limit, lw=0)
    plot.colorbar(dots, label="phase modulo π (mrad)", extend="both")
    left.set(xlabel="$x$ (mm)", ylabel="$y$ (mm)", aspect="equal")
    right.set(xlabel="$x$ (mm)", aspect="equal")
    return plot


def node_weights(quadrature: "ReducedQuadrature") -> tuple[Reals, Complexes]:
    """Return the nodes of the whole axis, and weights [x, y] that serve kernels of any parity."""
    half = quadrature.interpolant.nodes
    nodes = np.unique(np.concatenate((-half, half)))
    right, left = (1.0 * (nodes[:, None] == side * half) for side in (1, -1))
    unfold = np.stack((right + left, right - left)) / 2
    return nodes, np.einsum("pik,pqkl,qjl->ij", unfold, quadrature.weights, unfold, optimize=True)
