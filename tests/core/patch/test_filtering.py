"""Shrinkage and aggregation, in every backend, against direct computations."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn

from tests.helpers.patches import block, twin
from tl1cli.core.patch import filtering
from tl1cli.core.patch.blocks import BlockSearch
from tl1cli.core.patch.filtering import GroupNoise, Prox
from tl1cli.core.penalties import TL1

SHAPES = [((1, 8, 8), 16), ((1, 6, 6), 48), ((4, 4, 4), 64), ((5, 5, 5), 32)]


def haar(values):
    if len(values) == 1:
        return values
    even, odd = values[::2] / 2**0.5, values[1::2] / 2**0.5
    return np.concatenate([haar(even + odd), even - odd])


def gain_by_search(size, a, tau):
    def best(gains):
        v = gains * size[..., None]
        cost = tau * (a + 1) * v / (a + v) + (v - size[..., None]) ** 2 / 2
        return np.take_along_axis(gains, cost.argmin(axis=-1)[..., None], -1)

    gains = best(np.linspace(0, 1, 201) * np.ones((*size.shape, 1)))
    for width in (5e-3, 2e-4):
        gains = best(np.clip(gains + np.linspace(-width, width, 51), 0, 1))
    return gains[..., 0]


class Problem:
    def __init__(self, shape, size, count=3):
        generator = np.random.default_rng(1)
        self.noisy, self.pilot = generator.normal(1, 3, (2, 7, 20, 28)).astype(np.float32)
        corners = generator.integers(0, np.subtract(self.noisy.shape, shape) + 1, (count, size, 3))
        self.groups = (corners @ [20 * 28, 28, 1]).astype(np.int32)
        self.noise = generator.uniform(0.5, 2, shape).astype(np.float32)
        self.factors = np.float32([1, 1, 0.7, 1.4, 0.9][:count])
        self.window = BlockSearch(shape, 4, size, 5).window

    def check(self, function, rule, shrink, tolerance=3e-5):
        """`shrink` maps a group's noise, spectra and pilot to new spectra and their variance."""
        sums, weights = np.zeros((2, *self.noisy.shape))
        variances = []
        for group, factor in zip(self.groups, self.factors, strict=True):
            places = [(np.unravel_index(at, sums.shape), self.noise.shape) for at in group]
            stacks = [[block(p, *at) for at in places] for p in (self.noisy, self.pilot)]
            both = dctn(np.float64(stacks), axes=(2, 3, 4), norm="ortho")
            spectra, variance = shrink(factor * self.noise, *both)
            variances.append(variance)
            for at, spectrum in zip(places, spectra, strict=True):
                block(sums, *at)[:] += self.window * idctn(spectrum, norm="ortho") / variance
                block(weights, *at)[:] += self.window / variance
        results = function(
            self.noisy, self.groups, GroupNoise(self.noise, self.factors), self.window, rule
        )
        for result, wanted in zip(results, (sums, weights, variances), strict=True):
            np.testing.assert_allclose(result, wanted, atol=tolerance * np.abs(wanted).max())

    def by_coefficient(self, gain_of):
        across = haar(np.eye(self.groups.shape[1]))

        def shrink(noise, *spectra):
            own, pilot = (np.tensordot(across, values, 1) for values in spectra)
            gain = gain_of(np.abs(own) / noise, pilot / noise)
            gain.flat[0] = 1
            return np.tensordot(across.T, gain * own, 1), np.sum((gain * noise) ** 2)

        return shrink

    def by_singular_value(self, a, tau):
        def shrink(noise, spectra, _):
            mean = spectra.mean(axis=0)
            rows = ((spectra - mean) / noise).reshape(len(spectra), -1)
            squares, vectors = np.linalg.eigh(rows @ rows.T)
            gain = gain_by_search(np.sqrt(np.abs(squares)), a, tau)
            rows = vectors * gain @ vectors.T @ rows
            return mean + noise * rows.reshape(spectra.shape), 1 + np.sum(gain**2)

        return shrink


@pytest.mark.parametrize(
    ("a", "tau"), [(2, 2.1), (1e-6, 3), (0.3, 0.5), (2, 2 / 3), (8, 1.5), (1e6, 1.5), (1, 1e-3)]
)
def test_first_pass_minimises_the_tl1_objective(native, a, tau):
    problem = Problem((1, 8, 8), 16)
    shrink = problem.by_coefficient(lambda size, _: gain_by_search(size, a, tau))
    problem.check(twin(native, filtering.shrink_coefficients), Prox(TL1(a), tau), shrink)


@pytest.mark.parametrize("shape", dict(SHAPES))
def test_second_pass_is_the_pilots_wiener_filter(native, shape):
    problem = Problem(shape, 16)
    shrink = problem.by_coefficient(lambda _, pilot: pilot**2 / (pilot**2 + 1))
    problem.check(twin(native, filtering.shrink_coefficients), problem.pilot, shrink)


@pytest.mark.parametrize(("shape", "size"), SHAPES)
@pytest.mark.parametrize("threshold", [3, 30, 300], ids=["most kept", "some kept", "none kept"])
def test_low_rank_pass_is_the_prox_of_the_singular_values(native, shape, size, threshold):
    problem = Problem(shape, size, count=5)
    a = 2.5 * threshold  # a prox without a jump, at which rounding would decide
    tau = TL1(a).tau_for(threshold)
    function = twin(native, filtering.shrink_singular_values)
    problem.check(function, Prox(TL1(a), tau), problem.by_singular_value(a, tau), 2e-3)


def test_equal_singular_values_are_all_found(native):
    problem = Problem((1, 8, 8), 16, count=1)
    problem.noisy[:] = 0
    problem.noisy[0, 10, 10] = 50  # each block holds it in another place
    problem.groups[0] = (28 * np.arange(4, 8)[:, None] + np.arange(4, 8)).ravel()
    problem.noise[:] = 1
    function = twin(native, filtering.shrink_singular_values)
    problem.check(function, Prox(TL1(20), 30), problem.by_singular_value(20, 30), 2e-3)
