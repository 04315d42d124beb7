import numpy as np
from matplotlib import colormaps

from tests.helpers.pictures import box_and_bar
from tests.helpers.reports import decoded
from tests.helpers.studies import noisy_case
from tl1cli.report.compare.marks import EnlargedRegion, Line, Marks
from tl1cli.settings import Settings
from tl1cli.study.illustration import figures_of


def test_zooms_are_exact_and_differences_share_one_scale():
    case = noisy_case(box_and_bar(), 0.1)
    tuned = [Settings(method="tv", mu=12), Settings(a=0.4, mu=20)]
    figures = figures_of(case, tuned, Marks(EnlargedRegion(20, 5, 16, 12), (Line(0, 0, 9, 9),)), 1)
    np.testing.assert_array_equal(decoded(figures["zooms"]["clean"]), box_and_bar()[5:17, 20:36])
    for settings in tuned:
        error = abs(case.denoise(settings).image - case.clean)[5:17, 20:36, 0]
        expected = colormaps["inferno"](error / figures["error_scale"], bytes=True)[..., :3]
        shown = np.asarray(decoded(figures["errors"][settings.method]).convert("RGB"))
        np.testing.assert_allclose(shown.astype(int), expected, atol=6)
