"""The tl1-lowrank method, for many pages of one scene. The first axis is the series."""

from tl1cli.core.lowrank.method import ALIGNMENT, HALO, MOST_PAGES, denoise, is_series

__all__ = ["ALIGNMENT", "HALO", "MOST_PAGES", "denoise", "is_series"]
