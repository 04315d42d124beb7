import mrcfile
import numpy as np
import tifffile

from tl1cli.pixels.order import are_separate_items
from tl1cli.pixels.stored import Pixels

Y, X = np.indices((64, 64))


def test_particles_are_not_linked_but_slices_are(tl1, rng):
    radius = np.hypot(Y - 32, X - 32)
    particles = [1.0 * (radius < 17) + rng.integers(2) * (radius < 8) for _ in range(24)]
    slices = [1.0 * (radius < 8 + z / 2) for z in range(24)]
    for name, pages, is_linked in (("particles", particles, False), ("slices", slices, True)):
        mrcfile.write(f"{name}.mrc", rng.normal(pages, 0.7).astype("f4"), voxel_size=1.1)
        [record] = tl1(f"denoise {name}.mrc --method tv --json").records
        assert (record["coupling"] > 0) == is_linked
        tifffile.imwrite(f"{name}.tif", mrcfile.read(f"{name}.mrc"), photometric="minisblack")
        assert ("--volume" in tl1(f"inspect {name}.tif").out) == is_linked


def test_pages_that_differ_only_by_noise_are_seldom_taken_for_separate_items(rng):
    stacks = (rng.normal(0, 1, (6, 96, 96, 1)) for _ in range(100))
    assert sum(are_separate_items([Pixels(stack)]) for stack in stacks) <= 3
