import numpy as np
import pytest

from romhom import RomhomError, plots
from romhom.finesse.gradients import Gradient

X, Y = np.linspace(-0.02, 0.02, 5), np.linspace(-0.01, 0.02, 4)
PIXELS = 1e9 * np.arange(20.0).reshape(4, 5)
SLOPES = {"M.Rc": -2.0, "M.L": 3e4, "M.phi": 0.0, "M.surface_map": PIXELS}
VALUES = {"power": 1.0, "field": 1j, "modes": np.ones(3)}
FOUND = Gradient(
    tuple(VALUES),
    tuple(SLOPES),
    VALUES,
    {"M.surface_map": (X, Y)},
    {(y, p): np.multiply.outer(VALUES[y], SLOPES[p]) for y in VALUES for p in SLOPES},
)


def bars(plot):
    """Return the label and the end of each bar, from the top."""
    axes = plot.axes[0]
    labels = [label.get_text() for label in axes.get_yticklabels()]
    ends = [bar.get_x() + bar.get_width() for bar in axes.patches]
    return dict(zip(labels[::-1], ends[::-1], strict=True))


def test_a_map_is_drawn_per_nanometre_and_square_centimetre(tmp_path):
    plot = plots.plot_map_sensitivity(FOUND, "power")
    (mesh,) = plot.axes[0].collections
    assert np.asarray(mesh.get_array()) == pytest.approx(np.arange(20.0).reshape(4, 5))
    assert mesh.get_clim() == pytest.approx((-19, 19))
    assert plot.axes[0].get_ylim() == pytest.approx((-15, 25))
    plot.save(tmp_path / "map.png")


def test_a_complex_detector_has_a_panel_for_each_part():
    plot = plots.plot_map_sensitivity(FOUND, "field", "M.surface_map")
    real, imaginary = (axes.collections[0].get_array() for axes in plot.axes if axes.get_title())
    assert (real.max(), imaginary.max()) == pytest.approx((0, 19))


@pytest.mark.parametrize("name", ["power", "field"])
def test_bars_are_sorted_by_size(name, tmp_path):
    plot = plots.plot_sensitivities(FOUND, name)
    assert list(bars(plot)) == ["M.L", "M.Rc", "M.phi"]
    assert bars(plot)["M.Rc"] == pytest.approx(2)
    plot.save(tmp_path / "bars.png")


def test_tolerances_choose_and_scale_the_bars():
    plot = plots.plot_sensitivities(FOUND, "power", {"M.L": 1e-5, "M.Rc": 2})
    assert list(bars(plot)) == ["M.Rc + 2", "M.L + 1e-05"]
    assert list(bars(plot).values()) == pytest.approx([4, 0.3])


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (plots.plot_sensitivities, [PIXELS], "what romhom.finesse.gradient returns"),
        (plots.plot_sensitivities, [FOUND], "Choose from power, field, modes"),
        (plots.plot_sensitivities, [FOUND, "modes"], "modes reads an array"),
        (plots.plot_sensitivities, [FOUND, "power", {"M.T": 1}], "'M.T', which is no parameter"),
        (plots.plot_sensitivities, [FOUND, "power", {"M.L": 0}], "tolerance of M.L is 0"),
        (plots.plot_sensitivities, [FOUND, "power", [1]], "give a dict"),
        (plots.plot_map_sensitivity, [FOUND, "power", "M.L"], "'M.L', which is no map"),
    ],
)
def test_what_cannot_be_plotted_is_refused(plot, arguments, message):
    with pytest.raises(RomhomError, match=message):
        plot(*arguments)
