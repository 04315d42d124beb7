import numpy as np

from tl1cli.pixels.block import Block
from tl1cli.pixels.regions import everything
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.units import Units


def block_of_shape(shape):
    channels = np.zeros((1, *shape), np.float32)
    units = Units(Scale.of(channels), 0.0, channels.dtype)
    return Block(channels, units, (0, 0, 0, 0), everything(shape))


def test_a_block_that_has_shrunk_does_not_crop_the_others():
    blocks = [block_of_shape(shape) for shape in [(64, 60), (62, 64), (2, 64)]]
    assert Sample.of(blocks).channels.shape == (1, 2, 62, 60)
