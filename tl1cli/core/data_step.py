"""The data term's proximal map, for methods that alternate it with a filter."""

import numpy as np
from scipy import fft

from tl1cli.core.operators import Operator, Spectrum
from tl1cli.core.penalties import Floats

_SOLVED = 1e-9  # the share of the squared residual that is rounding error


def data_step(
    operator: Operator, f: Floats, z: Floats, trust: float, *, start: Floats, steps: int
) -> Floats:
    """argmin over u of  trust |S (K u - f)|^2 + |u - z|^2.

    Without a blur that has a closed form. With one, it takes this many steps of conjugate
    gradients from `start`, preconditioned by the solution for S = I. They run on spectra, where
    each costs two transforms.
    """
    blur, sampling = operator.blur, operator.sampling
    if not blur:
        return z + sampling.pull(trust)(f - z)
    back, gain = trust * blur.transfer.conj(), 1 / (trust * blur.power + 1)
    # A real transform stores one of each pair of conjugates.
    copies = np.where(2 * np.arange(gain.shape[-1]) % f.shape[-1], 2, 1).astype(f.dtype)

    def dot(x: Spectrum, y: Spectrum) -> float:
        return float(np.sum((x.conj() * y).real * copies, dtype=np.float64))

    def data_gradient(u: Spectrum, data: Floats | float) -> Spectrum:
        misfit = sampling.apply(blur.image_of(u * blur.transfer) - data)
        gradient: Spectrum = back * fft.rfftn(sampling.adjoint(misfit))
        return gradient

    u = fft.rfftn(start)
    residual = fft.rfftn(z) - u - data_gradient(u, f)
    direction, size = np.zeros_like(u), 1.0
    for step in range(steps):
        scaled = gain * residual
        previous, size = size, dot(residual, scaled)
        if not step:
            first = size
        if size <= _SOLVED * first:
            break
        direction = scaled + size / previous * direction
        curved = direction + data_gradient(direction, 0)
        length = size / dot(direction, curved)
        u += length * direction
        residual -= length * curved
    return blur.image_of(u)
