"""DICOM. A page is one frame; the output is a derived image, and never stands for its source."""

from tl1cli.formats.science.dicom.geometry import series_of_files
from tl1cli.formats.science.dicom.reader import probe, read
from tl1cli.formats.science.dicom.writer import write
from tl1cli.formats.science.hyperstack import CAPACITY

__all__ = ["CAPACITY", "probe", "read", "series_of_files", "write"]
