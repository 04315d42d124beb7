"""A strong line that runs the length of an image stays, or is named in a warning."""

import math

import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import rms
from tests.helpers.pictures import noisy
from tests.helpers.stripes import destriped, page, scene
from tl1cli.noise.stripe_simulation import simulate_stripes

pytestmark = pytest.mark.filterwarnings("ignore:has strong lines")  # read from the solution

SHAPE = (256, 256)
SKY = noisy(np.full(SHAPE, 0.5), 0.01)
STRIPES = simulate_stripes(SHAPE, 0.02, seed=1)


def trace(peak, width):
    return peak * np.exp(-0.5 * ((np.arange(256) - 90) / width) ** 2)


def solved(image, direction, **options):
    return tl1cli.solve(image, destripe=direction, strength=0, **options)


@pytest.mark.parametrize("length", [math.inf, 80])
@pytest.mark.parametrize(("peak", "width"), [(0.12, 1.5), (0.2, 0.7), (-0.3, 3), (5, 1.5)])
def test_a_spectrum_s_trace_keeps_its_flux(peak, width, length):
    line = trace(peak, width)
    image = SKY + line + simulate_stripes(SHAPE, 0.02, length=length, seed=2)
    result, _ = destriped(image)
    assert abs((result - image).mean(0) @ line) < 0.1 * line @ line
    assert rms((result - SKY)[:, 110:]) < 0.01


@pytest.mark.parametrize("direction", ["auto", "vertical"])
def test_a_pin_on_a_sinogram_s_axis_stays(direction):
    def rod(radius):
        return 2 * np.sqrt(np.clip(radius**2 - (np.arange(256) - 127.5) ** 2, 0, None))

    clean = noisy(np.zeros(SHAPE), 0.003) + np.exp(-0.02 * (rod(100) - rod(92) + rod(3)))
    image = clean * (1 + STRIPES / 2)
    result, _ = destriped(image, direction)
    errors = (result / clean).mean(0) - 1
    assert np.abs(errors[124:132]).max() < 0.03
    assert rms(errors) < 0.8 * rms(STRIPES / 2)


def test_rules_stay_until_their_direction_is_named():
    table = SKY.copy()
    table[:, 30::70] -= 0.4
    kept = solved(table + STRIPES, "auto")
    assert (kept.image - table)[:, 30::70].mean() == pytest.approx(0, abs=0.03)
    assert kept.stripes.endswith("4 lines kept")
    (warning,) = kept.warnings
    assert warning.endswith("left in; --destripe vertical removes them")
    removed = solved(table + STRIPES, "vertical")
    assert (removed.image - SKY)[:, 30::70].mean() == pytest.approx(0, abs=0.03)
    (warning,) = removed.warnings
    assert "removed as faults" in warning


@pytest.mark.parametrize(("axis", "turn"), [("x", np.asarray), ("y", np.transpose)])
def test_a_line_of_one_pixel_goes_and_is_named(axis, turn):
    image = SKY + STRIPES
    image[:, 77] += 0.3
    found = solved(turn(image), "auto")
    assert rms((turn(found.image) - SKY)[:, 77]) < 0.03
    (warning,) = found.warnings
    assert f"{axis} = 77, which are removed" in warning


def test_a_mosaic_s_line_is_named_by_the_stored_columns():
    image = SKY + STRIPES
    image[:, 77] += 0.3
    (warning,) = solved(image, "vertical", bayer="RGGB").warnings
    assert "x = 76-77," in warning


@pytest.mark.parametrize("length", [math.inf, 80])
def test_ordinary_stripes_give_no_warning(length):
    found = solved(scene() + simulate_stripes(SHAPE, 0.05, length=length, seed=3), "auto")
    assert not found.warnings
    assert "kept" not in found.stripes


def test_a_box_keeps_the_same_line_as_its_page():
    image = SKY + trace(0.2, 1.5) + STRIPES
    whole, found = destriped(image)
    part = found.remove(page(image[:, 60:]).channels, (0, 60))
    np.testing.assert_allclose(part[0], whole[:, 60:], atol=1e-6)
