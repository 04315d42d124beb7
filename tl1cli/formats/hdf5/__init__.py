"""HDF5 through h5py, and so NeXus, netCDF-4, MATLAB 7.3, Imaris, BigDataViewer and Velox.

An output is a copy of its source in which the image has new samples. The image is one dataset,
unless one of the `programs` spread it over many.
"""

import hdf5plugin  # noqa: F401 (registers the filters that detectors use, such as bitshuffle)

from tl1cli.formats.hdf5.reader import probe, read
from tl1cli.formats.hdf5.writer import write
from tl1cli.formats.science.hyperstack import CAPACITY

__all__ = ["CAPACITY", "probe", "read", "write"]
