"""The exact image update of ADMM."""

from scipy import fft

from tl1cli.core.differences import Differences
from tl1cli.core.penalties import Floats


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
        u: Floats
        if self._differences.boundary == "periodic":
            half = fft.rfftn(right_side)
            u = fft.irfftn(half * self._gain[..., : half.shape[-1]], s=right_side.shape)
        else:
            u = fft.idctn(fft.dctn(right_side, overwrite_x=True) * self._gain, overwrite_x=True)
        return u
