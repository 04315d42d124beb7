"""Thermo Fisher's Velox (.emd): a dataset for each detector, with its frames on the last axis."""

import json
import posixpath
from contextlib import suppress
from dataclasses import replace

from tl1cli.formats.common.series import METRES, TIME, Series, VoxelSize
from tl1cli.formats.hdf5.programs.program import Program
from tl1cli.formats.hdf5.view import DatasetLayout


class Velox(Program):
    title = "Velox"
    pattern = r"/Data/Image/(?P<image>[^/]+)/Data"
    axis = TIME

    def layout(self, path: str) -> DatasetLayout:
        return DatasetLayout.of(self.index.node(path), order=(2, 0, 1))

    def described(self, series: Series, paths: list[str]) -> Series:
        """Beside the image lies a column of bytes for each frame, which spells out JSON."""
        metadata = posixpath.join(posixpath.dirname(paths[0]), "Metadata")
        if not ((entry := self.index.entry(metadata)) and entry.is_array):
            return series
        with suppress(ValueError, LookupError, TypeError):  # which costs no pixel
            column = self.index.open(metadata)[:, 0].tobytes()
            stated = json.loads(column.partition(b"\0")[0])["BinaryResult"]
            series = replace(series, name=str(stated.get("Detector") or series.name))
            if stated["PixelUnitX"] == stated["PixelUnitY"] == "m":  # 1/m in diffraction
                y, x = (float(stated["PixelSize"][s]) / METRES["nm"] for s in ("height", "width"))
                series = replace(series, voxel_size=VoxelSize.checked(None, y, x, "nm"))
        return series
