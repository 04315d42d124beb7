"""ADMM's update of the image u, for denoising: eqs. (11) to (13) of Choudhury, Jia and Lou.

    u = argmin  mu/2 |u - f|^2 + beta/2 |D u - target|^2,   with target = d - b      eq. (11)

f is the noisy image, D takes its differences, d is the variable that is to equal D u, and b is the
scaled dual of that constraint. At the minimum, after a division by mu,

    (I + beta/mu D^T D) u = f + beta/mu D^T target.                                  eq. (12)

That system is diagonal after an FFT, for the paper's periodic boundaries, or after a DCT, for
reflecting ones. So it takes one transform there and one back.
"""

from scipy import fft

from tl1cli.core.arrays import Floats
from tl1cli.core.differences import Differences
from tl1cli.settings import Boundary


class ImageUpdate:
    """Solves eq. (11) for one f and many targets.

    A data term with a weight w for each pixel, mu/2 sum of w (u - f)^2, would spoil the diagonal
    form. So the update adds mu/2 sum of (max(w) - w) (u - previous u)^2, which tops each pixel's
    weight up to max(w). That term vanishes once u stops changing, so ADMM's fixed points stay as
    they are. With m = mu max(w), and f as the first previous u, the system becomes

        (I + beta/m D^T D) u = f + beta/m D^T target + (1 - w / max(w)) (previous u - f).
    """

    def __init__(
        self,
        f: Floats,
        differences: Differences,
        mu: float,
        beta: float,
        weights: Floats | None = None,
    ) -> None:
        """Prepares the inverse of the system's matrix. `weights` is w, shaped like f."""
        self._f = f
        self._previous_u = f
        self._differences = differences

        max_weight = 1.0
        self._missing_weight: Floats | None = None  # 1 - w / max(w)
        if weights is not None:
            max_weight = float(weights.max())
            self._missing_weight = (1 - weights / max_weight).astype(f.dtype)

        self._beta_over_mu = beta / (max_weight * mu)  # beta / m, if there are weights
        # The gain at each frequency is 1 over the matrix's eigenvalue: the denominator of eq. (13).
        spectrum = differences.spectrum(f.shape)  # the eigenvalues of D^T D, shaped like f
        self._gain = (1 / (1 + self._beta_over_mu * spectrum)).astype(f.dtype)

    def __call__(self, target: Floats) -> Floats:
        """The new u, shaped like f, for a target that is shaped like D u."""
        # f + beta/mu D^T target                                                        eq. (12)
        right_side = self._f + self._beta_over_mu * self._differences.adjoint(target)
        if self._missing_weight is not None:
            right_side += self._missing_weight * (self._previous_u - self._f)

        # u = F^-1 (F right_side / (1 + beta/mu |F D|^2)), with F the FFT or DCT        eq. (13)
        u = scale_frequencies(right_side, self._gain, self._differences.boundary)
        self._previous_u = u
        return u


def scale_frequencies(image: Floats, gain: Floats, boundary: Boundary) -> Floats:
    """The image with each of its frequencies multiplied by a gain. It may overwrite `image`.

    `gain` has the image's shape, in the basis of `Differences.spectrum`: that of the FFT for
    periodic boundaries, and that of the DCT-II for reflecting ones.
    """
    result: Floats
    if boundary == "periodic":
        # A real image's FFT is symmetric, so only half of the last axis is computed.
        half_spectrum = fft.rfftn(image)
        half_gain = gain[..., : half_spectrum.shape[-1]]
        result = fft.irfftn(half_spectrum * half_gain, s=image.shape)
    else:
        result = fft.idctn(fft.dctn(image, overwrite_x=True) * gain, overwrite_x=True)
    return result
