"""Measures the noise of a series (many pages of one scene) by page, by place and by brightness.

Within a small window the signal of a series is of low rank, and the noise is what that leaves.

    estimator.py        the entry point, which builds the noise model
    window_fit.py       picks windows, and fits a low rank to each
    page_levels.py      the level of each page, from the fits' residuals
    autocorrelation.py  the correlation between neighbouring voxels, from the same residuals
    brightness.py       whether the noise is that of photons, or of MRI magnitudes
    random_matrix.py    the rank of a window, and the map of the level by place
"""
