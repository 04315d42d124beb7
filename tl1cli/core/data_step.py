"""The proximal map of the data term, for methods that alternate it with a denoising filter.

The image u was recorded through a periodic blur K and then a sampling S, which drops, weighs or
averages pixels; see operators.py. The data are held as an image f, of which only S f counts.
"""

import numpy as np
from scipy import fft

from tl1cli.core.arrays import Floats
from tl1cli.core.operators import Blur, Operator, Sampling, Spectrum

# Conjugate gradients stop once the squared residual has fallen to this share of its first value.
# Set by judgement: in float32, what is then left is mostly rounding error.
_SOLVED_SHARE = 1e-9


def data_step(
    operator: Operator, f: Floats, z: Floats, trust: float, *, start: Floats, steps: int
) -> Floats:
    """The image near z that fits the data:  argmin over u of  trust |S (K u - f)|^2 + |u - z|^2.

    f, z and `start` are shaped like u, and `trust` > 0 is the data's weight. Without a blur there
    is a closed form, which `Sampling.pull` gives as the move u - z. With a blur, u is approached by
    at most `steps` iterations of conjugate gradients from `start`.
    """
    if not operator.blur:
        return z + operator.sampling.pull(trust)(f - z)
    equations = _NormalEquations(operator.blur, operator.sampling, trust, f)
    u_spectrum = _conjugate_gradients(equations, fft.rfftn(start), z, steps)
    return operator.blur.inverse_fft(u_spectrum)


class _NormalEquations:
    """The condition for the minimum:  (I + trust K^T S^T S K) u = z + trust K^T S^T S f.

    Its vectors are the real FFTs of images. There K multiplies by the transfer function H, and K^T
    by its conjugate, so applying the matrix costs only the two transforms around S^T S.
    """

    def __init__(self, blur: Blur, sampling: Sampling, trust: float, f: Floats) -> None:
        self._blur = blur
        self._sampling = sampling
        self._f = f
        # `blur.transfer` is H and `blur.power` is |H|^2, both laid out as by `rfftn`.
        self._trust_times_blur_adjoint = trust * blur.transfer.conj()
        # 1 / (trust |H|^2 + 1): the exact inverse of the matrix if S were the identity.
        self.preconditioner = 1 / (trust * blur.power + 1)

        # A real FFT stores one of each pair of conjugate frequencies along the last axis. Only
        # frequency 0 and the Nyquist frequency have no partner there, so `dot` counts the others
        # twice.
        frequencies = np.arange(blur.power.shape[-1])
        is_unpaired = (frequencies == 0) | (2 * frequencies == f.shape[-1])
        self._multiplicity = np.where(is_unpaired, 1, 2).astype(f.dtype)

    def apply(self, u: Spectrum) -> Spectrum:
        """The matrix times u:  u + trust K^T S^T S K u."""
        return u + self._data_gradient(u, data=0)

    def residual(self, u: Spectrum, z: Floats) -> Spectrum:
        """The right side less the matrix times u:  z - u - trust K^T S^T S (K u - f).

        z is an image, while u and the result are spectra.
        """
        residual: Spectrum = fft.rfftn(z) - u - self._data_gradient(u, self._f)
        return residual

    def dot(self, x: Spectrum, y: Spectrum) -> float:
        """The inner product of the images with these spectra, times their number of pixels.

        That is Parseval's theorem. The factor cancels, since only ratios of such products are used.
        """
        return float(np.sum((x.conj() * y).real * self._multiplicity, dtype=np.float64))

    def _data_gradient(self, u: Spectrum, data: Floats | float) -> Spectrum:
        """The spectrum of trust K^T S^T S (K u - data), where `data` is an image or 0."""
        misfit = self._sampling.apply(self._blur.inverse_fft(u * self._blur.transfer) - data)
        unsampled = self._sampling.adjoint(misfit)
        gradient: Spectrum = self._trust_times_blur_adjoint * fft.rfftn(unsampled)
        return gradient


def _conjugate_gradients(
    equations: _NormalEquations, u: Spectrum, z: Floats, steps: int
) -> Spectrum:
    """Improves the spectrum u, in place, by at most `steps` of preconditioned conjugate gradients.

    The squared norm of the residual r is taken through the preconditioner P, as r . P r.
    """
    residual = equations.residual(u, z)
    direction = np.zeros_like(u)
    previous_squared_norm = 1.0  # any will do, while the direction is 0
    for step in range(steps):
        preconditioned = equations.preconditioner * residual
        squared_norm = equations.dot(residual, preconditioned)
        if step == 0:
            first_squared_norm = squared_norm
        if squared_norm <= _SOLVED_SHARE * first_squared_norm:
            break

        direction = preconditioned + squared_norm / previous_squared_norm * direction
        matrix_times_direction = equations.apply(direction)
        step_length = squared_norm / equations.dot(direction, matrix_times_direction)
        u += step_length * direction
        residual -= step_length * matrix_times_direction
        previous_squared_norm = squared_norm
    return u
