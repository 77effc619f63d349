"""The errors and warnings that romhom raises."""


class RomhomError(Exception):
    """romhom cannot do what was asked. The message names the value, the limit and the remedy."""


class RomhomWarning(UserWarning):
    """A result was returned, but there is something to know about it."""


class OutOfRangeWarning(RomhomWarning):
    """A beam lies outside the range on which the interpolant was trained."""


class UndersampledWarning(RomhomWarning):
    """A beam or a surface varies too quickly for the pixels, so their sum is not the integral."""


class TruncationWarning(RomhomWarning):
    """So much light lies beyond the modes at hand that a result is likely to be off."""
