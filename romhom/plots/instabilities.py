"""The parametric gains of a mirror's acoustic modes."""

from collections.abc import Iterable, Mapping

from numpy.typing import ArrayLike

from romhom._support.checks import finite_array
from romhom.errors import RomhomError
from romhom.plots.canvas import Plot
from romhom.substrate import AcousticMode


def plot_parametric_gains(
    modes: Iterable[AcousticMode], gains: ArrayLike | Mapping[str, ArrayLike]
) -> Plot:
    """Plot the `gains` that `parametric_gain` gave against the frequencies of the `modes`.

    Parameters
    ----------
    modes : iterable of AcousticMode
        Those that `parametric_gain` was given.
    gains : array_like of shape (len(modes),), or dict of them
        A dict, as for a cold and a hot mirror, gives each set a colour and its key as a label.

    Raises
    ------
    RomhomError
        If there are no modes, or there is not one finite gain for each.
    """
    chosen = list(modes) if isinstance(modes, Iterable) else []
    if not chosen or not all(isinstance(mode, AcousticMode) for mode in chosen):
        raise RomhomError(f"modes is {modes!r:.80}; give a list of one or more AcousticMode.")
    kilohertz = [mode.frequency / 1e3 for mode in chosen]
    plot = Plot()
    axes = plot.subplots()
    for label, given in (gains if isinstance(gains, Mapping) else {"gain": gains}).items():
        values = finite_array("gains", given, unit="")
        if values.shape != (len(chosen),):
            raise RomhomError(f"gains has shape {values.shape}; give {len(chosen)}, one a mode.")
        axes.plot(kilohertz, values, "o", markersize=4, alpha=0.7, label=str(label))
    axes.axhline(1, color="tab:red", linestyle="--", linewidth=1, label="unstable above")
    axes.set_yscale("symlog", linthresh=1e-2)
    axes.set(xlabel="acoustic frequency (kHz)", ylabel="parametric gain")
    axes.grid(alpha=0.3)
    for text in axes.legend().get_texts():
        text.set_parse_math(False)
    return plot
