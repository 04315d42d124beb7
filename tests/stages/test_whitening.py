import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy


def test_luma_and_chroma_beat_channel_by_channel():
    clean = colour_photo()
    joint, apart = (
        decibels(tl1cli.denoise(noisy(clean, 0.1), channel_axis=-1, rgb=rgb), clean)
        for rgb in (None, False)
    )
    assert joint > apart + 1
