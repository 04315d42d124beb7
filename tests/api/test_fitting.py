"""`tl1cli.fit`, and the manual's examples of it."""

import re
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray
from skimage import data

import tl1cli
from tests.helpers.experiments import cells
from tests.helpers.files import ROOT
from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian

PHOTONS = cells(0, 12, side=320)


def run_example(page, heading, **names):
    """Runs the code that follows a heading on a page of the manual, and gives its variables."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    code = re.search(rf"# {heading}\n.*?```python\n(.*?)```", text, re.S)[1]
    variables = {"tl1cli": tl1cli, **names}
    exec(code, variables)
    return variables


def test_the_manual_s_fit_is_applied_saved_and_loaded():
    clean = np.dstack([cells(seed, 60) for seed in range(3)])
    found = run_example("reference/python.md", "`fit`", clean=clean)
    assert [result.dtype for result in found["results"]] == [np.uint16] * 3

    loaded = run_example("reference/python.md", "`Parameters`", params=found["params"])["params"]
    assert Path("coffee.toml").exists()
    again = tl1cli.denoise(found["frames"][0], channel_axis=-1, params=loaded)
    assert np.array_equal(again, found["results"][0])


def test_the_manual_s_chunks_of_a_dask_array_agree_with_the_whole():
    movie = np.stack([PHOTONS, cells(1, 12, side=320)])
    chunked = dask.array.from_array(movie, chunks=(1, 128, 192))
    found = run_example("how-to/large-jobs.md", "Dask", movie=chunked)
    whole = tl1cli.denoise(movie, params=found["params"])
    assert np.mean(found["result"].compute() != whole) < 1e-3  # a rounding that went the other way
    assert whole[:, :8].std() < movie[:, :8].std()


def test_the_manual_s_xarray_keeps_its_labels_and_treats_each_channel_apart():
    clean = np.broadcast_to(data.camera()[:96, :96] / 255, (3, 2, 96, 96))
    values = clean + np.reshape([0.02, 0.1], (2, 1, 1)) * gaussian(clean.shape)
    stack = xarray.DataArray(
        values, {"channel": ["DAPI", "GFP"]}, ("time", "channel", "y", "x"), attrs={"unit": "um"}
    )
    result = run_example("how-to/large-jobs.md", "xarray", stack=stack)["result"]
    assert (result.dims, result.attrs) == (stack.dims, stack.attrs)
    for index, (name, sigma) in enumerate({"DAPI": 0.02, "GFP": 0.1}.items()):
        assert rms(result.sel(channel=name).values - clean[:, index]) < sigma / 2


@pytest.mark.parametrize("images", [[], "a.png", 3, [np.zeros(5)], np.zeros((0, 4))])
def test_what_holds_no_image_is_refused(images):
    with pytest.raises(ValueError, match=r"no images|expected"):
        tl1cli.fit(images)
