import ome_types
import pytest
import zarr

from tests.helpers.formats import doubled, noise, page_of
from tests.helpers.microscopes import TILES, lif, names
from tests.helpers.science import convert

pytestmark = pytest.mark.filterwarnings("ignore:AttachmentDirectory")


def test_a_store_of_scenes_has_ome_xml_that_follows_its_size(tmp_path):
    data = noise((2, 3, 2, 6, 8), "u2", top=4095)
    (source := tmp_path / "a.lif").write_bytes(lif(data, [10, 3, 0, 2, 1], [0, 0], tiles=TILES))
    losses = convert(source, tmp_path / "a.zarr")
    convert(tmp_path / "a.zarr", tmp_path / "b.zarr", doubled)
    assert "position" not in losses
    for name, factor in ("a.zarr", 1), ("b.zarr", 2):
        first, image = ome_types.from_xml(tmp_path / name / "OME/METADATA.ome.xml").images
        pixels, array = image.pixels, zarr.open_array(tmp_path / name / "1/0", mode="r")
        assert (pixels.size_c, pixels.size_z, pixels.size_y, pixels.size_x) == array.shape
        assert (pixels.dimension_order.value, pixels.tiff_data_blocks) == ("XYZCT", [])
        assert pixels.metadata_only is not None
        assert pixels.physical_size_x == pytest.approx(1 / factor)
        assert (first.name, names(image)) == ("S, tile 1", ["L0", "L1"])
        assert pixels.planes[0].position_x == pytest.approx(10030)


def test_a_result_stays_within_the_bit_depth():
    page = page_of(lif(noise((1, 6, 8), "u2", top=4095), [0, 2, 1], [0], bits=12))
    assert page.with_pixels(page.pixels + 4000).pixels.max() == 4095
