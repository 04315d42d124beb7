"""ADMM's update of the image u, for a model with an operator: a blur K and then a sampling S.

As in denoising, the ADMM has the constraint d = D u on u's differences, with the weight beta and
the scaled dual b. But with the data term mu/2 |S (K u - f)|^2, the system for u would not be
diagonal in any transform. So v = K u becomes a second constraint, with the weight beta_data and the
dual b_v (Almeida and Figueiredo 2013). The data then act on v alone. Bounds on u are a third
constraint, z = u, with the weight beta and the dual b_z. With c = beta / beta_data, a step is

    (K^T K + c D^T D + c I) u = K^T (v - b_v) + c D^T (d - b) + c (z - b_z)
    v = argmin  mu/2 |S (v - f)|^2 + beta_data/2 |v - (K u + b_v)|^2,       b_v += K u - v
    z = u + b_z, clipped to the bounds,                                     b_z += u - z

Without bounds, c I and the terms in z are left out. The first line is diagonal after an FFT or a
DCT, and the second has a closed form. The caller updates d and b, as it does for denoising.
"""

import numpy as np
from scipy import fft

from tl1cli.core.arrays import Floats
from tl1cli.core.image_update import scale_frequencies
from tl1cli.core.problem import Model, Scheme


class SplitUpdate:
    """Updates u, and the variables v and z that are split off from it. All are shaped like f."""

    def __init__(self, f: Floats, start: Floats, model: Model, scheme: Scheme) -> None:
        """Starts v and z from u = `start`, and prepares the inverse of the system's matrix."""
        assert model.operator
        self._f = f
        self._blur = model.operator.blur
        self._bounds = model.bounds
        self._differences = model.differences
        self._beta_ratio = scheme.beta / scheme.beta_data  # c

        # The closed form for v is x + pull(f - x), where x = K u + b_v.
        self._pull = model.operator.sampling.pull(model.mu / scheme.beta_data)
        blurred = model.operator.blurred(start)
        self._v = _SplitVariable(blurred + self._pull(f - blurred), scheme.relaxation)
        # The bounds are (floor, ceiling), and infinite where they are not set.
        is_bounded = np.isfinite(self._bounds).any()
        self._z = _SplitVariable(start, scheme.relaxation) if is_bounded else None

        # The eigenvalues of c D^T D, and with bounds those of c D^T D + c I.
        eigenvalues = self._differences.spectrum(f.shape)
        if is_bounded:
            eigenvalues += 1
        eigenvalues *= self._beta_ratio
        # The gain is 1 over the eigenvalues of the whole matrix. Those of K^T K are the blur's
        # power spectrum, or 1 without a blur.
        if self._blur:
            stored_half = eigenvalues[..., : self._blur.power.shape[-1]]  # as by a real FFT
            self._gain = 1 / (stored_half.astype(f.dtype) + self._blur.power)
            self._gain_with_blur_adjoint = self._gain * self._blur.transfer.conj()
        else:
            self._gain = 1 / (eigenvalues.astype(f.dtype) + 1)

    def __call__(self, target: Floats) -> Floats:
        """The new u for target = d - b, a stack shaped like D u. It updates v and z too."""
        return self.given_adjoint(self._differences.adjoint(target))

    def given_adjoint(self, adjoint: Floats) -> Floats:
        """The new u, for a caller that has `adjoint` = D^T (d - b). It updates v and z too."""
        # (K^T K + c D^T D + c I) u = K^T (v - b_v) + c (D^T (d - b) + z - b_z)
        prior_side = adjoint + self._z.target if self._z else adjoint
        u, blurred = self._solve(self._v.target, self._beta_ratio * prior_side)

        # v = x + pull(f - x), at x = K u + b_v
        x = self._v.prox_argument(blurred)
        self._v.update(x, shift=self._pull(self._f - x))

        # z = x, clipped to the bounds, at x = u + b_z
        if self._z:
            x = self._z.prox_argument(u)
            self._z.update(x, shift=x.clip(*self._bounds) - x)
        return u

    def _solve(self, data_side: Floats, prior_side: Floats) -> tuple[Floats, Floats]:
        """(u, K u), where u solves the system with the right side K^T data_side + prior_side."""
        if not self._blur:
            u = scale_frequencies(data_side + prior_side, self._gain, self._differences.boundary)
            return u, u

        # F u = gain (F prior_side + conj(H) F data_side), with F the FFT and H the blur's transfer
        # function. The spectra are large, so all products are taken in place.
        u_spectrum = fft.rfftn(prior_side)
        data_spectrum = fft.rfftn(data_side)
        u_spectrum *= self._gain
        data_spectrum *= self._gain_with_blur_adjoint
        u_spectrum += data_spectrum

        blurred_spectrum = np.multiply(u_spectrum, self._blur.transfer, out=data_spectrum)
        blurred = self._blur.inverse_fft(blurred_spectrum)
        return self._blur.inverse_fft(u_spectrum), blurred


class _SplitVariable:
    """A variable that ADMM is to make equal to a function of u, and its scaled dual.

    The methods speak of v = K u with the dual b_v, and serve z = u in the same way.
    """

    def __init__(self, value: Floats, relaxation: float) -> None:
        self._value = value
        self._relaxation = relaxation
        self._minus_dual: Floats | float = 0.0  # -b_v, since that is what `update` is given

    @property
    def target(self) -> Floats:
        """v - b_v, towards which the update of u draws K u."""
        return self._value + self._minus_dual

    def prox_argument(self, from_u: Floats) -> Floats:
        """K u + b_v, given K u. Over-relaxation by r puts v + r (K u - v) in place of K u."""
        x = from_u - self._value
        x *= self._relaxation
        x += self._value
        x -= self._minus_dual
        return x

    def update(self, x: Floats, shift: Floats) -> None:
        """Sets v and b_v, given the prox's argument x and how far the prox moves it.

        v = x + shift, and b_v = x - v = -shift. v takes over the memory of x.
        """
        self._value = np.add(x, shift, out=x)
        self._minus_dual = shift
