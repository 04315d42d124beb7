import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy
from tl1cli.noise.model import NoiseModel
from tl1cli.noise.photons import AnscombeTransform, Curve
from tl1cli.pixels.block import Block
from tl1cli.pixels.regions import everything
from tl1cli.pixels.stored import Pixels
from tl1cli.pixels.units import Units
from tl1cli.stages.whitening import WeighByNoise


def test_luma_and_chroma_beat_channel_by_channel():
    clean = colour_photo()
    joint, apart = (
        decibels(tl1cli.denoise(noisy(clean, 0.1), channel_axis=-1, rgb=rgb), clean)
        for rgb in (None, False)
    )
    assert joint > apart + 1


def test_black_pixels_have_no_photon_noise_but_do_not_count_as_exact():
    curve = Curve(origin=0, toe=1, exponent=0.5, least=1, black=0, photon=1)
    noise = NoiseModel("poisson", 1, (1,), vst=AnscombeTransform({0: curve}, 1, 1))
    counts = np.zeros((1, 8, 8), np.float32)
    counts[..., 4:] = 4
    units = Units.of(Pixels(np.moveaxis(counts, 0, -1)), 1, np.float32, None)
    block = Block(counts, units, (0, 0, 0, 0), everything((8, 8)))
    weights = WeighByNoise(noise).forward(block).weights
    assert weights[0, 0] == pytest.approx(5)
    assert weights[0, -1] == pytest.approx(0.5)
