"""The global form of tl1-lowrank: tl1-patch on the images of a series' principal components.

A series is N pages, each an image or volume of the same scene. It is taken as a matrix Y with a row
for each page, and a column for each voxel. With E the (N, K) matrix of its leading left singular
vectors, the estimate of the signal is

    E filter(E^T Y),

where each of the K rows of E^T Y is filtered as an image by tl1-patch, the package's patch-based
denoiser. Since E is orthonormal, those images have the same noise as a page. This follows Zhuang
and Bioucas-Dias (2018), "Fast hyperspectral image denoising and inpainting based on low-rank and
sparse representations".

A series is (N, Z, Y, X), with Z = 1 for 2-D pages. Its pages have zero mean, and its noise has unit
variance. `valid` is the (Z, Y, X) mask of the voxels that have noise. The series is 0 elsewhere.
"""

import math
from typing import NamedTuple

import numpy as np

from tl1cli.core import patch
from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.core.lowrank.pages import nearest_known
from tl1cli.settings import Effort

# The defaults of tl1-patch, as in methods/patch.py.
_PATCH_A = 2.0
_PATCH_MU = 0.47
_PATCH_SPECTRUM_SIDES = (1, 8, 8)  # (Z, Y, X) of the DCT in which it is given the noise's spectrum
# Components after so many are filtered with the effort "fast", to bound the time. Set by judgement.
_MAX_FULL_EFFORT_COMPONENTS = 12

# Gaussian noise has a kurtosis of 3, and a few bright spots have far more. Set by judgement.
_MAX_WIDESPREAD_KURTOSIS = 8
_LOCAL_MEAN_SIDE = 3  # voxels

_VOXELS_PER_CHUNK = 2048  # of the Gram matrix's sum, so that its temporary arrays are small
# In standard deviations of the noise. A chunk with a larger value is multiplied in double
# precision, since beside the square of that value, single precision would lose the noise.
_MAX_SINGLE_PRECISION_VALUE = 100


class PrincipalComponents(NamedTuple):
    """K principal components of a series of N pages, the strongest first."""

    singular_values: Floats
    """(K,), as multiples of the largest that noise alone would have."""
    vectors: Floats
    """(N, K), orthonormal: how much of each component each page holds."""


def principal_components(
    series: Floats, valid: Mask, correlation: Correlation
) -> PrincipalComponents:
    """The principal components whose singular values exceed the largest that noise would have.

    For white noise on V voxels of N pages, that is sqrt(V) (1 + sqrt(N / V)): the edge of the
    Marchenko-Pastur law. In correlated noise, `correlation.area` voxels are worth one independent
    voxel, so N / V becomes N area / V, and the edge is sqrt(V) + sqrt(N area). K may be 0.
    """
    from scipy.linalg import eigh

    noise_edge = math.sqrt(valid.sum()) + math.sqrt(len(series) * correlation.area)
    # The eigenvalues of Y Y^T are the squared singular values of Y. They come in rising order.
    eigenvalues, vectors = eigh(_gram_matrix(series), subset_by_value=(noise_edge**2, np.inf))
    singular_values = np.sqrt(eigenvalues[::-1])
    return PrincipalComponents(singular_values / noise_edge, vectors[:, ::-1].astype(np.float32))


def _gram_matrix(series: Floats) -> Floats:
    """Y Y^T: the (N, N) inner products of the pages, summed in double precision."""
    matrix = series.reshape(len(series), -1)
    page_count, voxel_count = matrix.shape
    gram = np.zeros((page_count, page_count))
    for first in range(0, voxel_count, _VOXELS_PER_CHUNK):
        chunk = matrix[:, first : first + _VOXELS_PER_CHUNK]
        largest_magnitude = max(chunk.max(), -chunk.min())
        if largest_magnitude > _MAX_SINGLE_PRECISION_VALUE:
            chunk = chunk.astype(np.float64)
        gram += chunk @ chunk.T
    return gram


def is_widespread(series: Floats, vector: Floats, valid: Mask) -> bool:
    """Whether the component along a (N,) vector shows all over the page, not just in a few spots.

    Spots such as living cells give the component's image a high kurtosis. Faint spots do so only
    after a local mean has lowered the noise, so both the image and its local mean are tested.
    """
    from scipy.ndimage import uniform_filter

    image = np.tensordot(vector, series, 1)  # (Z, Y, X)
    local_mean = uniform_filter(image, _LOCAL_MEAN_SIDE)
    return _has_low_kurtosis(image[valid]) and _has_low_kurtosis(local_mean[valid])


def _has_low_kurtosis(values: Floats) -> bool:
    """Whether mean(x^4) / mean(x^2)^2 is below the limit, for values x of zero mean."""
    squares = np.square(values, dtype=float)
    fourth_moment = np.square(squares).mean()
    return bool(fourth_moment < _MAX_WIDESPREAD_KURTOSIS * squares.mean() ** 2)


def filter_components(
    series: Floats,
    vectors: Floats,
    valid: Mask,
    correlation: Correlation,
    effort: Effort,
    *,
    native: bool,
) -> Floats:
    """E filter(E^T Y): the denoised part of the series that lies along (N, K) orthonormal vectors.

    The result has the shape of the series, and is 0 at the voxels that are not `valid`.
    """
    images = np.tensordot(vectors.T, series, 1)  # (K, Z, Y, X)
    spectrum = correlation.levels(_PATCH_SPECTRUM_SIDES)  # a standard deviation for each frequency
    nearest_valid = None if valid.all() else nearest_known(valid)

    # On the components of volumes, the effort "normal" takes four times as long as "fast", for no
    # gain. So they get "fast" unless "best" is asked for.
    is_2d = len(valid) == 1
    full_effort_count = _MAX_FULL_EFFORT_COMPONENTS if is_2d or effort == "best" else 0

    for index, image in enumerate(images):
        # The zeros outside `valid` would look like an edge, so they take the nearest valid value.
        filled = image if nearest_valid is None else image[nearest_valid]
        own_effort = effort if index < full_effort_count else "fast"
        image[:] = valid * _patch_filter(filled, spectrum, own_effort, native=native)
    return np.tensordot(vectors, images, 1)


def _patch_filter(image: Floats, spectrum: Floats, effort: Effort, *, native: bool) -> Floats:
    """tl1-patch on one (Z, Y, X) image.

    `spectrum` is (1, 8, 8): for the one channel, the noise's sigma at each frequency of a 2-D DCT.
    """
    if len(image) == 1:  # the Z axis of length 1 serves as the axis of channels
        return patch.denoise_planes(
            image, spectrum, a=_PATCH_A, mu=_PATCH_MU, native=native, effort=effort
        )
    one_channel = image[None]
    denoised = patch.denoise_volume(
        one_channel, spectrum, a=_PATCH_A, mu=_PATCH_MU, native=native, effort=effort
    )
    return np.asarray(denoised[0])
