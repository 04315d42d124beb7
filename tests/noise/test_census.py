"""The limits of what a plan describes. tests/engine/test_regions.py has the regions' results."""

import numpy as np

from tl1cli.noise.census import RegionLimits
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample


def limits_of(page, sigma):
    return RegionLimits.of(
        Sample(np.float32(page)[None, None]), NoiseModel.white(sigma), is_whole=False
    )


def regions_of(limits, page):
    return list(limits.regions(np.float32(page)[None, None]))


def test_the_models_own_noise_is_not_loud_though_compression_hid_it_in_the_sample(rng):
    compressed = rng.normal(0.5, 0.005, (128, 128))
    limits = limits_of(compressed, sigma=0.05)
    assert limits.loud > 1  # the model's variance, in the limits' units
    assert regions_of(limits, compressed) == []


def test_a_blank_label_is_no_quiet_region(rng):
    page = rng.normal(0.5, 0.05, (256, 256))
    limits = limits_of(page, sigma=0.05)
    page[64:192, 64:192] = np.arange(128) // 6 % 2  # bars of black and white
    assert regions_of(RegionLimits(limits.unit, limits.quiet), page) == []
