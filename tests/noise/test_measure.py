"""What --noise and --sigma do. Every method is held to the manual's table of --noise."""

from typing import get_args

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian, photo
from tl1cli import engine
from tl1cli.engine.noise_map import noise_map
from tl1cli.settings import Method, Settings

SHAPE = (8, 96, 96)
Y, X = np.indices(SHAPE[1:])
# Bands of brightness run across, and the noise of PLACED grows from left to right.
BANDS = np.array([0, 0.9, 0.25, 0.6])[Y // 24] * np.linspace(0.8, 1, SHAPE[0])[:, None, None]
BLURRED = ndimage.gaussian_filter(gaussian(SHAPE), (0, 0.8, 0.8))
PLACED = 0.1 + BANDS + np.linspace(0.02, 0.08, 96) * BLURRED / BLURRED.std()
COUNTED = np.random.default_rng(0).poisson(100 * (0.1 + BANDS)) / 100
MAGNITUDE = abs(BANDS + np.linspace(0.03, 0.08, 96) * (gaussian(SHAPE) + 1j * gaussian(SHAPE, 2)))
SCENES = {"placed": PLACED, "counted": COUNTED, "magnitude": MAGNITUDE}

# scene, --noise, --sigma: the label, what the level follows, and whether the spectrum is flat.
TABLE = [
    ("placed", "auto", None, "camera", {"place"}, False),
    ("counted", "auto", None, "poisson", {"brightness"}, True),
    ("placed", "white", None, "white", set(), True),
    ("counted", "white", None, "white", set(), True),
    ("placed", "camera", None, "camera", {"place"}, False),
    ("counted", "poisson", None, "poisson", {"brightness"}, True),
    ("placed", "poisson", None, "poisson", set(), False),
    ("magnitude", "rician", None, "rician", {"place"}, True),
    ("counted", "auto", 0.05, "white", set(), True),
    ("placed", "white", 0.05, "white", set(), True),
    ("placed", "camera", 0.05, "camera", set(), False),
    ("counted", "poisson", 0.05, "poisson", {"brightness"}, True),
    ("magnitude", "rician", 0.05, "rician", set(), True),
]


def planned(scene, method, **options):
    image = engine.Image.of(np.float32(SCENES[scene]), axes=3)
    # The model's parameters play no part here, and log-tv takes seconds to search for them.
    given = {"a": 1, "curvature": 0.1} if method == "log-tv" else {}
    plan = engine.plan(image, Settings(method=method, **given, **options))
    return image, plan


@pytest.mark.parametrize("method", get_args(Method))
@pytest.mark.parametrize(("scene", "kind", "sigma", "label", "follows", "is_flat"), TABLE)
def test_every_method_keeps_to_the_table(method, scene, kind, sigma, label, follows, is_flat):
    image, plan = planned(scene, method, noise=kind, sigma=sigma)
    [part] = plan.parts
    assert part.record.noise == label
    assert (part.noise.spectrum is None) == is_flat
    if sigma:
        assert part.record.sigma == pytest.approx(sigma)

    if plan.grouping.plans_each_page:
        image = image.page(4)
    levels = noise_map(image, plan.for_page(image))[..., 0].mean(axis=0)
    bright, dim = levels[30:42], levels[54:66]
    growth = {
        "place": bright[:, 72:88].mean() / bright[:, 8:24].mean(),
        "brightness": bright.mean() / dim.mean(),
    }
    assert {name for name, ratio in growth.items() if ratio > 1.25} == follows
    if label in ("white", "camera") and not follows:
        assert levels == pytest.approx(part.record.sigma, rel=1e-5)


@pytest.mark.parametrize("method", ["tl1", "tl1-patch", "tl1-lowrank", "auto"])
def test_rician_takes_the_floor_off_and_other_kinds_leave_it(method):
    air = np.s_[:, :20]
    for kind, least, most in (("rician", 0, 0.4), ("white", 0.9, 1.1), ("camera", 0.9, 1.1)):
        result = tl1cli.denoise(MAGNITUDE, method=method, noise=kind, volume=True)
        assert least <= result[air].mean() / MAGNITUDE[air].mean() < most


@pytest.mark.parametrize("method", ["tl1", "tl1-patch", "tl1-lowrank", "auto"])
@pytest.mark.parametrize("kind", ["auto", "white", "camera", "poisson", "rician"])
def test_a_sigma_of_0_changes_nothing(method, kind):
    result = tl1cli.solve(MAGNITUDE, method=method, noise=kind, sigma=0, volume=False)
    assert result.unchanged == "--sigma is 0"
    assert rms(result.image - MAGNITUDE) == 0


@pytest.mark.parametrize("kind", ["camera", "poisson", "rician"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 300), (8, 8), (9, 20), (40, 40)])
@pytest.mark.parametrize("factor", [1, 0, np.nan])
@pytest.mark.filterwarnings("error", "ignore::tl1cli.ConvergenceWarning")
def test_a_forced_kind_copes_with_nothing_to_measure(kind, shape, factor, rng):
    image = factor * rng.normal(0.5, 0.02, (*shape, 3))
    result = tl1cli.denoise(image, channel_axis=-1, method="auto", noise=kind)
    np.testing.assert_allclose(result, image, atol=0.15)


@pytest.mark.filterwarnings("error")
def test_a_given_model_or_level_applies_to_the_stored_pixels_unless_a_kind_is_named(rng):
    image = rng.poisson(30 * photo(128)) / 30
    assert tl1cli.solve(image, sigma=0.1).noise == "white"
    assert tl1cli.solve(image, a=1, mu=20).noise is None
    assert tl1cli.solve(image, a=1, mu=20, noise="poisson").noise == "poisson"
    named = tl1cli.solve(image, sigma=0.1, noise="poisson")
    assert (named.noise, named.sigma) == ("poisson", 0.1)
