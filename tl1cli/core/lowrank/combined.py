"""Separates the noise of a series from its signal, by global and local low-rank estimates in turn.

The series is (N, Z, Y, X): N pages, each an image or volume of the same scene. Its noise has unit
variance, and `correlation` between neighbouring voxels. `valid` is the (Z, Y, X) mask of the voxels
that have noise, and the series is 0 elsewhere. A window is a small region of the scene on all N
pages, taken as a matrix of voxels by pages.

Each step takes some signal out of the residual that the steps before it left:

1. the principal components of the whole series that are strong or widespread, each denoised as an
   image by tl1-patch, the package's patch-based method;
2. what is of low rank within a wide window, such as a living cell or a bundle of fibres;
3. samples too large to be noise, which count wholly as signal;
4. what is of low rank within a narrow window: single voxels that differ from their neighbours;
5. faint principal components of the whole residual, which no window showed.

What remains is the noise.
"""

import numpy as np

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank import rare
from tl1cli.core.lowrank.components import filter_components, is_widespread, principal_components
from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.core.lowrank.local import heavy_tail_factor, shrink_windows
from tl1cli.core.lowrank.windows import Windows
from tl1cli.settings import Effort

# All of these are set by judgement.
# Singular values, as multiples of the largest that noise alone would have.
_MIN_STRONG_VALUE = 1.3  # above it, a component is known well enough to be filtered as an image
_MIN_FAINT_VALUE = 1.02  # below it, a component may be noise that passes by chance
_MAX_FAINT_COMPONENTS = 12  # in step 1 and in step 5, since each costs a run of tl1-patch

_WIDE_WINDOW_FREQUENCIES = 28  # the lowest ones of a window's DCT, in which step 2 seeks signal
_NARROW_WINDOW_VOXELS = 16


def separate_noise(
    noisy: Floats, valid: Mask, correlation: Correlation, effort: Effort, *, native: bool
) -> Floats:
    """The noise that is found in a series: the series less its signal, and 0 where not `valid`.

    The effort "fast" stops after step 3. `native` chooses the C kernels over NumPy.
    """
    # Step 1
    main = _main_components(noisy, valid, correlation)
    residual = noisy - filter_components(noisy, main, valid, correlation, effort, native=native)

    # Steps 2 and 3. A residual of 0 means that the sample keeps its noisy value.
    _subtract_wide_windows(residual, valid, correlation)
    residual[rare.outliers(residual, valid)] = 0
    if effort == "fast":
        return np.asarray(residual)

    # Step 4
    _subtract_narrow_windows(residual, valid, correlation, overlap=effort == "best")

    # Step 5
    # (N, K): the strongest of the components that stand above the noise.
    faint = principal_components(residual, valid, correlation).vectors[:, :_MAX_FAINT_COMPONENTS]
    residual -= filter_components(residual, faint, valid, correlation, effort, native=native)
    return np.asarray(residual)


def _main_components(noisy: Floats, valid: Mask, correlation: Correlation) -> Floats:
    """The (N, K) vectors of the principal components that are strong, or faint but widespread.

    The K vectors are orthonormal columns. A faint component that shows only in a few spots is left
    out, for the windows over those spots to find. Only the first few faint ones are tested.
    """
    # Strongest first, and as multiples of the largest singular value that noise would have.
    singular_values, vectors = principal_components(noisy, valid, correlation)
    is_chosen = singular_values > _MIN_STRONG_VALUE
    is_faint = ~is_chosen & (singular_values > _MIN_FAINT_VALUE)
    for index in np.flatnonzero(is_faint)[:_MAX_FAINT_COMPONENTS]:
        is_chosen[index] = is_widespread(noisy, vectors[:, index], valid)
    return vectors[:, is_chosen]


def _subtract_wide_windows(residual: Floats, valid: Mask, correlation: Correlation) -> None:
    """Takes out of the residual, in place, the events: what is of low rank within wide windows.

    Shrinking the singular values underestimates the events, so `rare.restore_height` also takes
    out the part of the residual that still has their shape.
    """
    windows = Windows.wide(valid.shape)
    events = shrink_windows(residual, windows, _WIDE_WINDOW_FREQUENCIES, correlation)
    residual -= events
    residual *= valid
    rare.restore_height(events, residual)


def _subtract_narrow_windows(
    residual: Floats, valid: Mask, correlation: Correlation, *, overlap: bool
) -> None:
    """Takes out of the residual, in place, the signal that narrow windows find in it.

    Signal is sought at all spatial frequencies. If the noise has heavy tails, as with few photons,
    its assumed standard deviation is raised above 1, or much of it would be taken for signal.
    """
    windows = Windows(valid.shape, _NARROW_WINDOW_VOXELS, overlap=overlap)
    all_frequencies = windows.voxel_count
    noise_sigma = heavy_tail_factor(residual, windows)
    residual -= shrink_windows(residual, windows, all_frequencies, correlation, noise_sigma)
    residual *= valid
