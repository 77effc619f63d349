"""Weighted least-squares fits of piston, tilt, curvature and astigmatism."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.display import html_table
from romhom._support.units import magnitude
from romhom.errors import RomhomError
from romhom.maps.grid.plausibility import length_on
from romhom.maps.grid.sampling import Mask, disc

TERMS = ("piston", "tilt", "curvature", "astigmatism")
DEFAULT_TERMS = TERMS[:3]

# The term to which each shape belongs, and the shape as coefficients [power of y, power of x].
_OWNERS = (0, 1, 1, 2, 3, 3)
_SHAPES = np.array(
    [
        [[1, 0, 0], [0, 0, 0], [0, 0, 0]],
        [[0, 1, 0], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [-1, 0, 0]],
        [[0, 0, 0], [0, 2, 0], [0, 0, 0]],
    ],
    dtype=np.float64,
)
_WORST_CONDITION = 1e12


@dataclass(frozen=True)
class SurfaceFit:
    """The surface that `MirrorMap.fit` finds, and that `MirrorMap.flattened` removes.

    About the beam's axis, its height is
    piston + tilt_x·x + tilt_y·y + curvature·(x² + y²) + astigmatism·(x² − y²) + oblique·2xy.

    Parameters
    ----------
    piston : float
        In metres.
    tilt_x, tilt_y : float
        In radians.
    curvature, astigmatism, oblique : float
        In 1/m.
    residual_rms : float
        The weighted rms of what is left, about its mean, in metres.
    radius : float, optional
        That of the Zernike disc, in metres, if the fit had one.
    """

    piston: float
    tilt_x: float
    tilt_y: float
    curvature: float
    astigmatism: float
    oblique: float
    residual_rms: float
    radius: float | None = None

    @property
    def radius_of_curvature(self) -> float:
        """1/(2·curvature), in metres. It is positive for a mirror that is concave to the beam."""
        return 0.5 / self.curvature if self.curvature else math.inf

    @property
    def zernike(self) -> dict[tuple[int, int], float]:
        """The same surface as amplitudes in metres, by (n, m), of `romhom.maps.zernike`."""
        if self.radius is None:
            raise RomhomError("This fit has no disc. Fit with radius= to get Zernike amplitudes.")
        defocus = self.curvature * self.radius**2 / 2
        return {
            (0, 0): self.piston + defocus,
            (1, 1): self.tilt_x * self.radius,
            (1, -1): self.tilt_y * self.radius,
            (2, 0): defocus,
            (2, 2): self.astigmatism * self.radius**2,
            (2, -2): self.oblique * self.radius**2,
        }

    def height(self, x: Reals, y: Reals) -> Reals:
        """Return the fitted surface on the axes `x` and `y`, indexed [y, x]."""
        low = self.piston, self.tilt_x, self.tilt_y, self.curvature, self.astigmatism, self.oblique
        return _evaluate(np.tensordot(low, _SHAPES, 1), magnitude("x", x), magnitude("y", y))

    def facts(self) -> dict[str, str]:
        """Return the terms that are not zero, and the residual, as text with units."""
        facts = {
            "piston": self.piston and f"{self.piston * 1e9:.6g} nm",
            "tilt": (self.tilt_x or self.tilt_y)
            and f"{self.tilt_x * 1e9:.6g} nrad along x, {self.tilt_y * 1e9:.6g} nrad along y",
            "curvature": self.curvature
            and f"{self.curvature:.6g} r^2/m (radius {self.radius_of_curvature:.6g} m)",
            "astigmatism": (self.astigmatism or self.oblique)
            and f"{self.astigmatism:.6g} (x^2 - y^2)/m, {self.oblique:.6g} (2xy)/m",
            "residual": f"{self.residual_rms * 1e9:.6g} nm rms",
        }
        return {name: text for name, text in facts.items() if isinstance(text, str)}

    def _repr_html_(self) -> str:
        return html_table("Surface fit", self.facts())


class Weighting:
    """The weight of each pixel on the mirror: its area, times exp(−2r²/spot²) or a disc's mask."""

    def __init__(
        self, x: Reals, y: Reals, lit: Mask, spot: float | None, radius: float | None
    ) -> None:
        if spot is not None and radius is not None:
            raise RomhomError("Give spot for a Gaussian weight or radius for a disc, not both.")
        self.x, self.y = x, y
        self.radius = None if radius is None else length_on("radius", radius, x, y)
        self.mask = lit if self.radius is None else lit & disc(x, y, self.radius)
        spot = math.inf if spot is None else length_on("spot", spot, x, y)
        with np.errstate(over="ignore"):
            self.along = [np.gradient(t) * np.exp(-2 * (t / spot) ** 2) for t in (y, x)]
        self.total = self.moments(1.0, 0).item()
        if not self.total > 1e-200:
            raise RomhomError(
                "No measured pixel lies under the weight. Give spot or radius in metres, and "
                "check that the beam's axis, x = y = 0, is on the mirror."
            )

    def moments(self, values: Reals | float, degree: int) -> Reals:
        """Return Σ weight·values·yʲ·xⁱ for powers up to `degree`, indexed [j, i]."""
        up, across = (
            weights * _powers(axis, degree)
            for weights, axis in zip(self.along, (self.y, self.x), strict=True)
        )
        return np.asarray(up @ (self.mask * values) @ across.T)

    def rms(self, height: Reals) -> float:
        """Return the weighted rms of `height` about its weighted mean."""
        deviation = height - self.moments(height, 0).item() / self.total
        return math.sqrt(self.moments(np.square(deviation, out=deviation), 0).item() / self.total)


def fit_surface(height: Reals, weighting: Weighting, terms: Iterable[str] | str) -> SurfaceFit:
    """Return the named terms of one joint fit of all `TERMS` up to the highest one named.

    Lower terms always take part, since a piston or a tilt left out would leak into the others.
    """
    named = _term_indices(terms)
    count = sum(owner <= max(named) for owner in _OWNERS)
    shapes, x, y = _SHAPES[:count], weighting.x, weighting.y
    powers = np.add.outer(np.arange(3), np.arange(3))
    products = weighting.moments(1.0, 4)[powers[:, None, :, None], powers[None, :, None, :]]
    gram = np.einsum("aji,jilk,blk->ab", shapes, products, shapes)
    norms = np.sqrt(np.abs(np.diag(gram)))
    if not (norms > 1e-150).all() or (
        np.linalg.cond(gram := gram / np.outer(norms, norms)) > _WORST_CONDITION
    ):
        raise RomhomError(
            f"Too few measured pixels lie under the weight to fit {TERMS[max(named)]}. Give a "
            "larger spot or radius, in metres, and check that x = y = 0 is on the mirror."
        )
    # The second round recovers the digits that the normal equations lose off the centre.
    found = np.zeros(len(_SHAPES))
    for _ in range(2):
        left = weighting.moments(height - _evaluate(np.tensordot(found, _SHAPES, 1), x, y), 2)
        found[:count] += np.linalg.solve(gram, np.tensordot(shapes, left) / norms) / norms

    if weighting.radius is not None:
        # Zernike's defocus is 2ρ² − 1, so part of the constant goes or stays with the curvature.
        constant = -found[3] * weighting.radius**2 / 2
        piston = (0 in named) * (found[0] - constant) + (2 in named) * constant
    else:
        piston = (0 in named) * found[0]
    found = np.where(np.isin(_OWNERS, list(named)), found, 0.0)
    found[0] = piston
    residual = weighting.rms(height - _evaluate(np.tensordot(found, _SHAPES, 1), x, y))
    piston, tilt_x, tilt_y, curvature, astigmatism, oblique = found.tolist()
    return SurfaceFit(
        piston, tilt_x, tilt_y, curvature, astigmatism, oblique, residual, weighting.radius
    )


def _term_indices(terms: Iterable[str] | str) -> set[int]:
    try:
        named = {TERMS.index(term) for term in ([terms] if isinstance(terms, str) else terms)}
    except (TypeError, ValueError):
        named = set()
    if not named:
        raise RomhomError(f"terms is {terms!r:.80}; name one or more of {', '.join(TERMS)}.")
    return named


def _powers(axis: Reals, degree: int) -> Reals:
    return np.asarray(axis ** np.arange(degree + 1)[:, None])


def _evaluate(coefficients: Reals, x: Reals, y: Reals) -> Reals:
    return np.asarray(_powers(y, 2).T @ coefficients @ _powers(x, 2))
