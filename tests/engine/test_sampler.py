import numpy as np
import pytest

from tests.helpers.pictures import noisy
from tl1cli import engine
from tl1cli.engine import Image
from tl1cli.pixels.regions import lengths
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Settings


def test_a_plan_reads_a_bounded_part_and_passes_over_blank_boxes():
    """Noise in every third layer of boxes, and zeros between."""
    read = []

    def source(_, box):
        read.append(blank := np.zeros((*lengths(box), 1), np.float32))
        return Pixels(noisy(blank, 0.1, box[1].start) if box[0].start % 36 < 12 else blank)

    plan = engine.plan(Image(source, (1, 1200, 30_000, 16, 1)), Settings(method="tv", volume=True))
    page = Image(source, (1, 1, 256, 16, 1))
    assert plan.for_page(page).parts[0].record.sigma == pytest.approx(0.1, rel=0.03)
    assert sum(box.size for box in read) <= 32 * 12 * 256 * 16
