"""The same pixels give the same result, whatever holds them."""

import random
from pathlib import Path
from shutil import rmtree

import nibabel
import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.files import read_rows
from tests.helpers.measures import decibels
from tests.helpers.pictures import photo
from tests.helpers.science import level, use_small_chunks, zarr_store
from tl1cli import engine
from tl1cli.formats.science.boxes import cut
from tl1cli.pixels.regions import everything
from tl1cli.settings import Settings

SPACING = (3.0, 2.0, 1.5)  # that of `zarr_store`
PAGES = 6
NOISES = {
    "constant": np.full(PAGES, 0.05),
    "rising": np.linspace(0.01, 0.09, PAGES),
    "alternating": np.resize([0.015, 0.07], PAGES),
}
CHUNKS = [(1, 64, 48), (PAGES, 32, 48), (4, 40, 24)]
PLANAR = ["l1-l2", "log-tv"]
METHODS = ["tl1", "tv", "mcp", "tl1-patch", "auto"]
CASES = [*((name, False) for name in METHODS + PLANAR), *((name, True) for name in METHODS)]
CASES += [("tl1-lowrank", volume) for volume in (False, True) * 2]


def scene(noise, seed=0):
    clean = np.stack([0.2 + 0.6 * photo(64)[:, :48]] * PAGES)
    grain = np.random.default_rng(seed).standard_normal(clean.shape)
    noisy = (clean + NOISES[noise][:, None, None] * grain).clip(0, 1)
    return clean, np.rint(65535 * noisy).astype(np.uint16)


def through_npy(run, stack):
    np.save("a.npy", stack)
    run("a.npy -o b.npy --spacing 3,2,1.5")
    return np.load("b.npy")


def through_tiff(run, stack):
    metadata = {"axes": "ZYX", "spacing": SPACING[0], "unit": "um"}
    resolution = (1 / SPACING[2], 1 / SPACING[1])
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=resolution, metadata=metadata)
    run("a.tif -o b.tif")
    return tifffile.imread("b.tif")


def through_nifti(run, stack):
    image = nibabel.Nifti1Image(stack.T, np.diag([*SPACING[::-1], 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "a.nii")
    run("a.nii -o b.nii")
    return np.asarray(nibabel.load("b.nii", mmap=False).dataobj).T


def through_slices(run, stack):
    Path("slices").mkdir(exist_ok=True)
    for z, page in enumerate(stack):
        tifffile.imwrite(f"slices/{z}.tif", page)
    run("slices -o solved --spacing 3,2,1.5")
    return np.stack([tifffile.imread(f"solved/{z}.tif") for z in range(len(stack))])


def through_zarr(run, stack, chunks):
    rmtree("a.zarr", ignore_errors=True)
    zarr_store(Path("a.zarr"), stack, levels=1, chunks=chunks)
    run("a.zarr -o b.zarr")
    return level("b.zarr")


def as_array(stack, method, volume):
    return tl1cli.denoise(stack, method=method, volume=volume, spacing=SPACING if volume else None)


def in_boxes(stack, method, sides):
    """The array's plan, carried out on one box of all its pages at a time."""
    image, result = engine.Image.of(stack, axes=3), np.empty_like(stack)
    plan = engine.plan(image, Settings(method=method))
    for box in cut(everything(stack.shape), (len(stack), *sides)):
        result[box] = engine.run(image, plan, box=box).image[..., 0]
    return result


def command(tl1, method, volume, *more):
    flag = "--volume" if volume else "--no-volume"
    return lambda words: tl1(f"denoise {words} --method {method} {flag}", *more)


@pytest.mark.parametrize(("seed", "method", "volume"), [(n, *case) for n, case in enumerate(CASES)])
@pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")
def test_every_container_gives_the_arrays_result(tl1, monkeypatch, seed, method, volume):
    draw = random.Random(seed).choice
    noise, chunks = draw(sorted(NOISES)), draw(CHUNKS)
    if method == "tl1-lowrank":  # it keeps its pages together, so only their area can be cut
        chunks = CHUNKS[1 + seed % 2]
    use_small_chunks(monkeypatch)
    clean, stack = scene(noise, seed)
    if method == "log-tv":  # it has no kernel, and takes seconds to tune
        clean, stack = clean[:2, :20, :24], stack[:2, :20, :24]
    run, expected = command(tl1, method, volume, "-j 1"), as_array(stack, method, volume)
    assert decibels(expected / 65535, clean) > decibels(stack / 65535, clean) + 2
    for through in (through_npy, through_tiff, through_nifti):
        np.testing.assert_array_equal(through(run, stack), expected)
    # Without --volume, the files of a folder are separate images.
    alone = (
        expected
        if volume or method == "tl1-lowrank"
        else [as_array(page, method, False) for page in stack]
    )
    np.testing.assert_array_equal(through_slices(run, stack), alone)
    stored = through_zarr(run, stack, chunks)
    if method == "tl1-lowrank":
        # Each chunk finds its own components, so it differs from the whole by a little noise.
        assert 0 < np.std(stored - 1.0 * expected) < 0.1 * np.std(stack - 65535 * clean)
        np.testing.assert_array_equal(stored, in_boxes(stack, method, chunks[1:]))
    else:
        gap = decibels(stored / 65535, clean) - decibels(expected / 65535, clean)
        assert abs(gap) < 0.05


def test_a_store_on_a_cluster_gives_the_arrays_result(tl1, monkeypatch, cluster):
    use_small_chunks(monkeypatch)
    for noise, method, volume, chunks in (
        ("rising", "tl1", False, CHUNKS[2]),
        ("constant", "tl1-patch", True, CHUNKS[1]),
    ):
        clean, stack = scene(noise)
        stored = through_zarr(
            command(tl1, method, volume, "--scheduler", cluster[0]), stack, chunks
        )
        expected = as_array(stack, method, volume)
        assert abs(decibels(stored / 65535, clean) - decibels(expected / 65535, clean)) < 0.05


def test_a_store_of_unknown_spacing_is_linked_as_its_source_is(tl1):
    _, stack = scene("constant")
    np.save("a.npy", stack)
    tl1("denoise a.npy -o a.zarr --strength 0")
    tl1("denoise a.zarr -o b.zarr --volume")
    np.testing.assert_array_equal(level("b.zarr"), tl1cli.denoise(stack, volume=True))


def test_denoise_and_deblur_take_one_coupling_from_the_voxel_size(tl1):
    np.save("a.npy", scene("constant")[1][:, :24, :24])
    for words in ("denoise --a 1 --mu 25", "deblur --psf gaussian:0.5 --max-outer 16"):
        tl1(words, "a.npy -o b.npy --volume --spacing 1,4,4")
        assert read_rows("b.npy.metrics.csv")[0]["coupling"] == "4.0"
