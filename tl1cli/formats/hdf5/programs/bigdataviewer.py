"""BigDataViewer: a pyramid for each time point and setup. A setup is a channel, tile or view."""

from dataclasses import replace

from tl1cli.formats.common.series import Series
from tl1cli.formats.hdf5.attributes import text
from tl1cli.formats.hdf5.programs.program import Program
from tl1cli.formats.hdf5.view import DatasetLayout


class BigDataViewer(Program):
    title = "BigDataViewer"
    pattern = r"/t(?P<time>\d{5,})/(?P<image>s\d{2,})/(?P<level>\d+)/cells"
    remark = (
        "BigDataViewer opens it through an XML file: copy the input's, and name the output there"
    )

    def layout(self, path: str) -> DatasetLayout:
        """Java has no unsigned type, so int16 stands for uint16 unless the setup names a type."""
        data = self.index.node(path)
        setup = self.index.node(f"/{self.places[path].image}")
        stated = "" if setup is None else text(setup, "dataType")
        is_unsigned = stated.startswith("uint") if stated else data.dtype.itemsize == 2
        return DatasetLayout.of(data, is_unsigned=is_unsigned)

    def described(self, series: Series, paths: list[str]) -> Series:
        return replace(series, name=self.places[paths[0]].image)

    def stated_scale(self, path: str) -> tuple[float, ...] | None:
        place = self.places[path]
        table = f"/{place.image}/resolutions"  # x, y and z for each level
        entry = self.index.entry(table)
        if not entry or entry.shape[1:] != (3,) or place.level >= entry.shape[0]:
            return None
        return tuple(self.index.open(table)[place.level][::-1].tolist())
