"""Matching and filtering, in every backend, against direct computations."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn

from tl1cli.core.patch import filtering, matching
from tl1cli.core.patch.blocks import BLOCK, GROUP, REACH, SEARCH, STEP, WINDOW
from tl1cli.core.patch.filtering import Prox
from tl1cli.core.penalties import TL1


@pytest.fixture
def stages(native):
    if native:
        from tl1cli.core.patch.native import filter_groups, find_groups

        return find_groups, filter_groups
    return matching.find_groups, filtering.filter_groups


def block(plane, y, x):
    return plane[y : y + BLOCK, x : x + BLOCK]


@pytest.mark.parametrize("shape", [(12, 12), (44, 16), (12, 108)])
def test_groups_are_the_nearest_blocks_in_order(stages, shape):
    generator = np.random.default_rng(0)
    # Small whole numbers make the distances exact, and often equal.
    guide = generator.integers(0, 4, shape).astype(np.float32)
    handicap = generator.integers(0, 9, (SEARCH, SEARCH)).astype(np.float32)
    corners = list(np.ndindex(shape[0] - BLOCK + 1, shape[1] - BLOCK + 1))
    expected = []
    for top, left in [(y, x) for y, x in corners if y % STEP == x % STEP == 0]:
        ranked = sorted(
            (
                np.sum((block(guide, y, x) - block(guide, top, left)) ** 2)
                + handicap[y - top + REACH, x - left + REACH],
                y * shape[1] + x,
            )
            for y, x in corners
            if -REACH <= y - top < REACH and -REACH <= x - left < REACH
        )
        expected.append([corner for _, corner in ranked[:GROUP]])
    assert stages[0](guide, handicap).tolist() == expected


def haar(values):
    if len(values) == 1:
        return values
    even, odd = values[::2] / 2**0.5, values[1::2] / 2**0.5
    return np.concatenate([haar(even + odd), even - odd])


def filter_directly(noisy, groups, noise, gain_of, guide):
    sums, weights = np.zeros((2, *noisy.shape))
    inverse_haar = np.linalg.inv(haar(np.eye(GROUP)))
    for group in groups:
        corners = [divmod(corner, noisy.shape[1]) for corner in group]
        stacks = np.array([[block(p, *at) for at in corners] for p in (noisy, guide)], float)
        spectra, guiding = (haar(dctn(stack, axes=(1, 2), norm="ortho")) for stack in stacks)
        gain = gain_of(np.abs(guiding) / noise)
        gain[0, 0, 0] = 1
        weight = 1 / np.sum((gain * noise) ** 2)
        blocks = idctn(np.tensordot(inverse_haar, gain * spectra, 1), axes=(1, 2), norm="ortho")
        for at, estimate in zip(corners, blocks, strict=True):
            block(sums, *at)[:] += weight * WINDOW * estimate
            weights[at] += weight
    return sums, weights


@pytest.fixture
def problem():
    generator = np.random.default_rng(1)
    noisy, pilot = generator.normal(1, 3, (2, 20, 28)).astype(np.float32)
    groups = 28 * generator.integers(0, 13, (3, GROUP)) + generator.integers(0, 21, (3, GROUP))
    noise = generator.uniform(0.5, 2, (BLOCK, BLOCK)).astype(np.float32)
    return noisy, groups.astype(np.int32), noise, pilot


def assert_same(results, expected):
    for result, wanted in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, wanted, atol=3e-5 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("a", "tau"), [(2, 2.1), (1e-6, 3), (0.3, 0.5), (2, 2 / 3), (8, 1.5), (1e6, 1.5), (1, 1e-3)]
)
def test_first_pass_minimises_the_tl1_objective(stages, problem, a, tau):
    def gain_by_search(size):
        def best(gains):
            v = gains * size[..., None]
            cost = tau * (a + 1) * v / (a + v) + (v - size[..., None]) ** 2 / 2
            return np.take_along_axis(gains, cost.argmin(axis=-1)[..., None], -1)

        coarse = best(np.linspace(0, 1, 501) * np.ones((*size.shape, 1)))
        return best(np.clip(coarse + np.linspace(-0.002, 0.002, 501), 0, 1))[..., 0]

    noisy, groups, noise, _ = problem
    expected = filter_directly(noisy, groups, noise, gain_by_search, noisy)
    assert_same(stages[1](noisy, groups, noise, Prox(TL1(a), tau)), expected)


def test_second_pass_is_the_pilots_wiener_filter(stages, problem):
    noisy, groups, noise, pilot = problem
    expected = filter_directly(noisy, groups, noise, lambda p: p**2 / (p**2 + 1), pilot)
    assert_same(stages[1](noisy, groups, noise, pilot), expected)
