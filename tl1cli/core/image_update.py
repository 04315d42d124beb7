"""The exact image update of ADMM."""

from scipy import fft

from tl1cli.core.differences import Differences
from tl1cli.core.penalties import Floats
from tl1cli.settings import Boundary


class ImageUpdate:
    """u = argmin mu/2 |u - f|^2 + beta/2 |D u - target|^2, for one f and many targets.

    That is the linear system (I + beta/mu D^T D) u = f + beta/mu D^T target, which is diagonal
    after an FFT (periodic boundaries) or a DCT (reflecting ones).
    """

    def __init__(self, f: Floats, differences: Differences, mu: float, beta: float) -> None:
        self._f = f
        self._differences = differences
        self._coupling = beta / mu
        self._gain = (1 / (1 + self._coupling * differences.spectrum(f.shape))).astype(f.dtype)

    def __call__(self, target: Floats) -> Floats:
        right_side = self._f + self._coupling * self._differences.adjoint(target)
        return filtered(right_side, self._gain, self._differences.boundary)


def filtered(image: Floats, gain: Floats, boundary: Boundary) -> Floats:
    """Scales each frequency, in the basis of `Differences.spectrum`. Overwrites `image`."""
    u: Floats
    if boundary == "periodic":
        half = fft.rfftn(image)
        u = fft.irfftn(half * gain[..., : half.shape[-1]], s=image.shape)
    else:
        u = fft.idctn(fft.dctn(image, overwrite_x=True) * gain, overwrite_x=True)
    return u
