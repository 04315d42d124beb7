"""The image update of ADMM, for a model with an operator."""

import numpy as np
from scipy import fft

from tl1cli.core.image_update import filtered
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Model, Scheme


class SplitUpdate:
    """Treats v = K u as one more constraint of the ADMM, beside d = D u, with its own dual.

    The image then solves (beta_data K^T K + beta D^T D) u = beta_data K^T v + beta D^T target,
    which is diagonal after a transform, and the data pull on v alone, in closed form (Almeida
    and Figueiredo 2013). Bounds on u are a third constraint of the same kind.
    """

    def __init__(self, f: Floats, start: Floats, model: Model, scheme: Scheme) -> None:
        assert model.operator
        self._f, self._blur, self._bounds = f, model.operator.blur, model.bounds
        self._differences = model.differences
        self._pull = model.operator.sampling.pull(model.mu / scheme.beta_data)
        guess = model.operator.blurred(start)
        self._data = _Constraint(guess + self._pull(f - guess), scheme.relaxation)
        is_bounded = np.isfinite(self._bounds).any()
        self._within = _Constraint(start, scheme.relaxation) if is_bounded else None

        coupling = scheme.beta / scheme.beta_data
        prior = coupling * (self._differences.spectrum(f.shape) + (self._within is not None))
        if self._blur:
            gain = 1 / (prior[..., : self._blur.power.shape[-1]].astype(f.dtype) + self._blur.power)
            self._data_gain = gain * self._blur.transfer.conj()
        else:
            gain = 1 / (prior.astype(f.dtype) + 1)
        self._coupling, self._gain = coupling, gain

    def __call__(self, target: Floats) -> Floats:
        return self.given_adjoint(self._differences.adjoint(target))

    def given_adjoint(self, prior: Floats) -> Floats:
        """The update for prior = D^T target."""
        if self._within:
            prior = prior + self._within.target
        u, blurred = self._solve(self._data.target, self._coupling * prior)
        shifted = self._data.shifted(blurred)
        self._data.move(shifted, self._pull(self._f - shifted))
        if self._within:
            shifted = self._within.shifted(u)
            self._within.move(shifted, shifted.clip(*self._bounds) - shifted)
        return u

    def _solve(self, data: Floats, prior: Floats) -> tuple[Floats, Floats]:
        """u and K u, for the right side K^T data + prior."""
        if not self._blur:
            u = filtered(data + prior, self._gain, self._differences.boundary)
            return u, u
        spectrum, of_data = fft.rfftn(prior), fft.rfftn(data)
        spectrum *= self._gain
        spectrum += np.multiply(of_data, self._data_gain, out=of_data)
        blurred = self._blur.image_of(np.multiply(spectrum, self._blur.transfer, out=of_data))
        return self._blur.image_of(spectrum), blurred


class _Constraint:
    """A variable that is to equal some function of u, and its scaled dual."""

    def __init__(self, value: Floats, relaxation: float) -> None:
        self._value, self._relaxation = value, relaxation
        self._push: Floats | float = 0.0  # minus the dual

    @property
    def target(self) -> Floats:
        return self._value + self._push

    def shifted(self, wanted: Floats) -> Floats:
        """The argument of the variable's prox."""
        shifted = wanted - self._value
        shifted *= self._relaxation
        shifted += self._value
        shifted -= self._push
        return shifted

    def move(self, shifted: Floats, push: Floats) -> None:
        """Takes the prox's result, shifted + push. Overwrites `shifted`."""
        self._value, self._push = np.add(shifted, push, out=shifted), push
