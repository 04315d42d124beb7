"""The formats of the extra tl1cli[science], each through its field's own library.

Besides what `files` asks of every format, each module has `probe(source)`, which reads no pixels
and raises `NoReader` for a valid file that holds nothing to work on.

Pages hold the samples as stored. Within one format the source's header is carried over whole;
between formats `hyperstack` carries the axes and the voxel size.
"""

import logging
import warnings

# The libraries remark on every departure from a standard. The readers check for what matters.
warnings.filterwarnings("ignore", module=rf"(astropy|mrcfile|nibabel|pydicom|zarr|{__name__})\b")
for _library in ("nibabel.global", "pydicom"):
    logging.getLogger(_library).disabled = True
