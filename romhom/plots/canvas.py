"""Figures that need no window system and leave pyplot's state alone."""

import io
from pathlib import Path

from romhom._support.extras import require
from romhom._support.files import PathLike, replacing
from romhom.errors import RomhomError

require("matplotlib", "plots")

from matplotlib.figure import Figure  # noqa: E402


class Plot(Figure):
    """A matplotlib figure that a notebook shows without pyplot.

    Parameters
    ----------
    width, height : float, optional
        The size of the figure, in inches.
    """

    def __init__(self, width: float = 6.4, height: float = 4.2) -> None:
        super().__init__(figsize=(width, height), dpi=110, layout="constrained")

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def save(self, path: PathLike) -> None:
        """Write the figure whole, in the format that the suffix of `path` names.

        Parameters
        ----------
        path : str or path
            It ends in .png, .pdf or .svg.

        Raises
        ------
        RomhomError
            If the suffix is another.
        """
        kind = Path(path).suffix.lower().lstrip(".")
        if kind not in ("png", "pdf", "svg"):
            raise RomhomError(f"Cannot tell the format of {path}. End it in .png, .pdf or .svg.")
        with replacing(path) as stream:
            self.savefig(stream, format=kind)
