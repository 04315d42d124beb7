"""FITS. Each image extension is a series, and everything else in the file is copied."""

from tl1cli.formats.science.fits.reader import probe, read
from tl1cli.formats.science.fits.writer import write
from tl1cli.formats.science.hyperstack import CAPACITY

__all__ = ["CAPACITY", "probe", "read", "write"]
