"""Stacks in files, against the same stacks as arrays."""

import io

import numpy as np
import pytest
import tifffile

import tl1cli
from benchmarks.phantoms import three_phases
from tests.helpers.formats import by_tifffile
from tests.helpers.pictures import noisy, photo, to_bytes
from tl1cli.engine import Executor
from tl1cli.errors import ImageError
from tl1cli.formats import Series, open_image
from tl1cli.settings import Settings
from tl1cli.tasks.denoise import DenoiseTask

MODEL = {"a": 2, "mu": 20}


def stack(*shape, sigma=0.08):
    return to_bytes(noisy(three_phases(shape, grain=3), sigma))


def denoise_pages(file, settings, executor):
    return DenoiseTask(settings=settings).solve_pages(file, None, executor)


def denoised(data, progress=lambda _: None, **options):
    with open_image(data) as file:
        settings = Settings(**{"volume": True, **options})
        pages, records = zip(*denoise_pages(file, settings, Executor(2, progress)), strict=True)
    return np.stack([page.pixels for page in pages]), records


def test_each_channel_and_time_point_is_a_volume_with_the_files_voxel_size():
    pixels = stack(2, 5, 3, 20, 24)
    metadata = {"axes": "TZCYX", "spacing": 2, "unit": "um"}
    data = by_tifffile(pixels, imagej=True, resolution=(2, 2), metadata=metadata)
    shares = []
    result = denoised(data, shares.append, **MODEL)[0].reshape(pixels.shape)
    for t, c in np.ndindex(2, 3):
        expected = tl1cli.denoise(pixels[t, :, c], volume=True, spacing=(2, 0.5, 0.5), **MODEL)
        np.testing.assert_array_equal(result[t, :, c], expected)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert denoised(data, spacing=(1, 1, 1), **MODEL)[1][0].coupling == 1


def test_a_time_lapse_is_linked_along_time():
    pixels = stack(6, 2, 20, 24)
    result, _ = denoised(by_tifffile(pixels, imagej=True, metadata={"axes": "TCYX"}), **MODEL)
    np.testing.assert_array_equal(result[1::2], tl1cli.denoise(pixels[:, 1], volume=True, **MODEL))


def test_time_points_share_their_parameters_and_channels_do_not():
    pixels = np.stack(
        [
            to_bytes(noisy(np.tile(photo(32) / 4 + 0.4, (2, 4, 1, 1)), sigma))
            for sigma in (0.03, 0.08)
        ],
        axis=2,
    )
    _, records = denoised(by_tifffile(pixels, imagej=True, metadata={"axes": "TZCYX"}), method="tv")
    (quiet,), (loud,) = ({record.sigma for record in records[c::2]} for c in (0, 1))
    assert (quiet, loud) == pytest.approx((0.03, 0.08), rel=0.15)


def test_colour_pages_with_alpha_keep_what_is_hidden():
    pixels = stack(5, 24, 24, 4)
    pixels[..., 3] = 255
    pixels[3, :8, :, 3] = 0
    result, _ = denoised(
        by_tifffile(pixels, photometric="rgb", extrasamples=["unassalpha"]), **MODEL
    )
    mask = pixels[..., 3] > 0
    expected = tl1cli.denoise(pixels[..., :3], volume=True, channel_axis=-1, mask=mask, **MODEL)
    np.testing.assert_array_equal(result, expected)


def test_unrelated_pages_and_lone_ones_are_denoised_as_images():
    pixels = to_bytes(noisy(np.stack([three_phases((48, 48), 3, seed) for seed in (1, 2)]), 0.05))
    alone = [tl1cli.denoise(page) for page in pixels]
    for count, coupling in ((2, 0), (1, None)):
        result, records = denoised(by_tifffile(pixels[:count], photometric="minisblack"))
        np.testing.assert_array_equal(result, alone[:count])
        assert records[0].coupling == coupling


def test_pages_that_differ_in_size_are_refused():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as writer:
        for width in (20, 20, 24):
            writer.write(stack(20, width), metadata=None)
    with open_image(stream.getvalue()) as file:
        file.series = (Series.plain(3),)
        with pytest.raises(ImageError, match=r"page 3 is 24x20 .* page 1 is 20x20 .*--no-volume"):
            list(denoise_pages(file, Settings(volume=True), Executor()))
