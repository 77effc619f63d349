"""Numbers that stand for "not measured" in a file that does not say so."""

import numpy as np

from romhom._support.arrays import Reals
from romhom._support.checks import warn
from romhom.errors import RomhomError
from romhom.maps.grid.sampling import Mask

# Exports mark gaps with the largest float32 or float64, often printed to a few digits only.
_GAP_LEVEL = 1e30
_SIZES = np.array(
    [
        *(10.0**digits - 10.0**-places for digits in range(2, 10) for places in range(4)),
        *(10.0**power for power in range(6, 31)),
        *(2.0**bits - less for bits in (15, 16, 31, 32, 63) for less in (0, 1)),
        999.25,
    ]
)
_CUSTOMARY = np.concatenate([_SIZES, -_SIZES])
_SINGLE_ROUNDING = 1e-7
_NEIGHBOURS = 10
# A level that lies this many ranges of all the others away from them is no part of the surface.
_FAR = 100
# Padding takes at least these shares of a grid's outline and of its area. So does the mirror.
_LEAST_OUTLINE, _LEAST_PATCH = 0.1, 0.005
# The least height of a padded mirror's rim, beside its mean height.
_EDGE = 0.02
_FEWEST_PIXELS = 20
_SAMPLE = 4096


def without_extremes(values: Reals) -> Reals:
    """Return `values` with NaN for the largest floats, and refuse infinities."""
    if np.isinf(values).any():
        index = np.argwhere(np.isinf(values))[0].tolist()
        raise RomhomError(f"the value at {index} is infinite. Write NaN for an unmeasured pixel.")
    return np.where(abs(values) > _GAP_LEVEL, np.nan, values)


def without_markers(values: Reals) -> Reals:
    """Return `values` with NaN, and a warning, for numbers like −9999 that stand out of the rest.

    A customary marker stands out by its distance from the other values, or by being far more
    frequent than those next to it. Any other number only draws a warning, and only from afar.
    """
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    customary = np.zeros(levels.size, bool)
    margin = _SINGLE_ROUNDING * abs(_CUSTOMARY)
    for start, stop in levels.searchsorted([_CUSTOMARY - margin, _CUSTOMARY + margin]).T:
        customary[start:stop] = True
    rest = levels[~customary]
    if not rest.size:
        return values
    marks = []
    for index in np.flatnonzero(customary):
        near = slice(max(0, index - _NEIGHBOURS), index + _NEIGHBOURS + 1)
        usual = counts[near][~customary[near]].max(initial=1)
        apart = max(rest[0] - levels[index], levels[index] - rest[-1]) > rest[-1] - rest[0]
        # Small numbers are also plain heights, such as those of a step.
        if (apart and (rest.size > 2 or abs(levels[index]) > 900)) or counts[index] > 5 * usual:
            marks.append(index)
    if marks:
        mark = levels[max(marks, key=counts.__getitem__)]
        warn(
            f"The file has {mark:.10g} in {counts[marks].sum():,} pixels, which are taken as "
            f"unmeasured. Give gap={mark:.10g} (--gap) to confirm that, or gap=nan if they "
            "are heights."
        )
        values = np.where(np.isin(values, levels[marks]), np.nan, values)
    _warn_of_outliers(np.delete(levels, marks), np.delete(counts, marks))
    return values


def _warn_of_outliers(levels: Reals, counts: np.typing.NDArray[np.intp]) -> None:
    if levels.size <= _NEIGHBOURS:
        return
    for end, others in ((0, levels[1:]), (-1, levels[:-1])):
        if abs(levels[end] - others[end]) > _FAR * (others[-1] - others[0]):
            warn(
                f"The file has {levels[end]:.10g} in {counts[end]:,} pixels, and all its other "
                f"values lie from {others[0]:.4g} to {others[-1]:.4g}. Give gap={levels[end]:.10g} "
                "(--gap) if that marks unmeasured pixels, or gap=nan if it is a height."
            )


def surrounding_level(values: Reals, amplitude: Reals | None) -> float | None:
    """Return the one value that fills a grid around a patch of measurements, if there is one."""
    if amplitude is not None:
        values = np.where(amplitude == 0, np.nan, values)
    measured = ~np.isnan(values)
    outline = np.concatenate([_ends(values, measured), _ends(values.T, measured.T)])
    levels, counts = np.unique(outline[~np.isnan(outline)], return_counts=True)
    if counts.max(initial=0) <= _LEAST_OUTLINE * counts.sum():
        return None
    level = levels[counts.argmax()]
    inside = measured & (values != level)
    spanned = _between(inside) & _between(inside.T).T
    around = measured & ~spanned
    # A mirror is a disc or a ring. Scattered spots fill little of their span, lettering and steps
    # have few levels, and a bump that dies away to the level has no edge.
    fewest = max(_FEWEST_PIXELS, _LEAST_PATCH * measured.sum())
    if min(inside.sum(), around.sum()) < fewest or inside.sum() < spanned.sum() / 4:
        return None
    beside = np.pad(around, 1)
    rim = inside & (beside[2:, 1:-1] | beside[:-2, 1:-1] | beside[1:-1, 2:] | beside[1:-1, :-2])
    heights = values[inside] - level
    others = np.unique(heights[:: 1 + heights.size // _SAMPLE])
    if others.size <= _NEIGHBOURS or not rim.any():
        return None
    # The terraces of a surface in whole counts differ by one count.
    least = max(_EDGE * abs(heights).mean(), 1.5 * np.diff(others).min())
    return float(level) if np.median(abs(values[rim] - level)) > least else None


def _ends(values: Reals, measured: Mask) -> Reals:
    """Return the first and the last measured value of each row."""
    columns = [measured.argmax(axis=1), -1 - measured[:, ::-1].argmax(axis=1)]
    return np.asarray(values[np.arange(len(values)), columns].ravel())


def _between(mask: Mask) -> Mask:
    """Return the pixels from the first to the last of `mask` in each row."""
    begun, unfinished = (np.logical_or.accumulate(mask[:, ::way], axis=1) for way in (1, -1))
    return np.asarray(begun & unfinished[:, ::-1])
