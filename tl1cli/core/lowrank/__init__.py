"""The tl1-lowrank method, which denoises a series: many pages that show one scene.

A page is one 2-D image or 3-D volume of the series, such as a frame of a movie, a spectral band or
a diffusion-weighted volume. The first axis of every array runs along the series.

    method.py       the entry point, which brings the noise to unit variance
    pages.py        sets aside the samples that have no noise of their own; faults.py finds some
    combined.py     the order of the steps in the next three files
    components.py   the global form: principal components, filtered as images
    local.py        the local form: shrinks the singular values of small windows
    rare.py         keeps what is too rare to be of low rank
    windows.py      the grid of windows
    correlation.py  the noise's correlation between neighbouring voxels
    scene.py        the test of whether some pages are a series at all
"""

from tl1cli.core.lowrank.method import ALIGNMENT, HALO, MAX_PAGES, denoise
from tl1cli.core.lowrank.scene import is_series

__all__ = ["ALIGNMENT", "HALO", "MAX_PAGES", "denoise", "is_series"]
