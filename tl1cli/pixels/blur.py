"""Blurs within each page: over the last two axes, with mirrored borders."""

from tl1cli.core.penalties import Floats

# SciPy is imported late in both: it loads slowly, and most images need neither.


def local_mean(values: Floats, reach: int) -> Floats:
    """A box of this radius, applied twice."""
    from scipy import ndimage

    for _ in range(2):
        values = ndimage.uniform_filter(values, 2 * reach + 1, axes=(-2, -1))
    return values


def gaussian(values: Floats, width: float) -> Floats:
    if not width:
        return values
    from scipy import ndimage

    blurred: Floats = ndimage.gaussian_filter(values, width, axes=(-2, -1), truncate=3)
    return blurred
