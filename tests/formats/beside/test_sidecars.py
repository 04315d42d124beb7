from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.commands import MODEL
from tests.helpers.files import images_in, load, save
from tl1cli.formats.beside.sidecars import Finder
from tl1cli.formats.embedded import gdal
from tl1cli.formats.embedded.metadata import Revision

WORLD = "30\r\n0\r\n0\r\n-30\r\n515\r\n885\r\n"
AUX = """<PAMDataset><GeoTransform>500, 30, 0, 900, 0, -30</GeoTransform><PAMRasterBand band="1">
<Description>Höhe</Description><Histograms><HistItem/></Histograms>
<Metadata><MDI key="STATISTICS_MEAN">9</MDI><MDI key="UNITS">m</MDI></Metadata>
</PAMRasterBand></PAMDataset>"""
DOUBLED = Revision(pytest.fail, enlargement=2)


def write(**files):
    for name, text in files.items():
        Path(name).write_bytes(text.encode())


@pytest.fixture
def _map():
    save("in/map.png")
    write(**{"in/map.pgw": WORLD, "in/map.PRJ": "prj", "in/map.xmp": "<x/>", "in/map.json": "{}"})
    write(**{"in/map.png.aux.xml": AUX, "in/map.tfw": "another image's"})


@pytest.mark.usefixtures("_map")
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("in -o out", "map.png map.pgw map.PRJ map.xmp map.png.aux.xml"),
        ("in -o out --format tiff", "map.tif map.tfw map.prj map.xmp map.tif.aux.xml"),
        ("in/map.png -o out/a.b.jpg", "a.b.jpg a.b.jgw a.b.prj a.b.xmp a.b.jpg.aux.xml"),
    ],
)
def test_sidecars_follow_under_the_name_of_the_output(tl1, options, expected):
    tl1("denoise", options, MODEL)
    files, names = images_in("out"), expected.split()
    assert sorted(name for name in files if not name.startswith(".")) == sorted(names)
    assert [files[name].decode() for name in names[1:4]] == [WORLD, "prj", "<x/>"]
    band = ElementTree.fromstring(files[names[4]]).find("PAMRasterBand")
    assert [
        each.text for each in band.iter() if each.tag in ("MDI", "Description", "HistItem")
    ] == ["Höhe", "m"]


@pytest.mark.usefixtures("_map")
def test_a_stream_says_what_it_leaves_behind(tl1):
    assert "map.pgw" in tl1("denoise in/map.png -o -", MODEL).err


@pytest.mark.usefixtures("_map")
def test_sidecars_that_are_shared_with_the_input_stay_as_they_are(tl1):
    before = images_in("in")
    tl1("denoise in/map.png -o in/map.bmp", MODEL)
    after = images_in("in")
    assert before.items() <= after.items()
    assert after["map.bpw"] == before["map.pgw"]


@pytest.mark.usefixtures("_map")
def test_a_damaged_sidecar_does_not_cost_the_image(tl1):
    write(**{"in/map.png.aux.xml": "<cut"})
    assert "map.png.aux.xml" in tl1("denoise in -o out", MODEL).err
    assert "map.png" in images_in("out")


def test_no_overview_of_other_pixels_sits_beside_an_output(tl1):
    save("in/map.tif"), save("in/map.tif.ovr", format="tiff")
    assert "gdaladdo" in tl1("denoise in -o out", MODEL).err
    assert list(images_in("out")) == ["map.tif"]
    save("out/map.tif.ovr", format="tiff")
    tl1("denoise in -o out --skip-existing", MODEL)
    assert Path("out/map.tif.ovr").exists()
    assert "removed" in tl1("denoise in -o out --a 1 --mu 9").err
    assert list(images_in("out")) == ["map.tif"]
    assert Path("in/map.tif.ovr").exists()


@pytest.mark.parametrize(("command", "factor"), [("denoise", 1), ("upscale --scale 2", 2)])
def test_a_mask_follows_at_the_size_of_the_output(tl1, command, factor):
    mask = np.tri(*load(save("in/map.tif")).shape, dtype=np.uint8) * 255
    flags = '<GDALMetadata><Item name="INTERNAL_MASK_FLAGS_1">2</Item></GDALMetadata>'
    tifffile.imwrite("in/map.tif.msk", mask, extratags=[(42112, "s", 0, flags, True)])
    tl1(command, "in -o out --method tv")
    assert list(images_in("out")) == ["map.tif", "map.tif.msk"]
    with Image.open("out/map.tif.msk") as written:
        assert np.array_equal(written, np.kron(mask, np.ones((factor, factor))))
        assert written.tag_v2[42112] == flags


def test_bids_files_follow_only_nifti():
    write(**{"t1.json": "", "t1.bval": "", "t1.nii.gz": ""})
    found = Finder().sidecars(Path("t1.nii.gz"), Path("t1.denoised.nii.gz"))
    assert [sidecar.target.name for sidecar in found] == ["t1.denoised.json", "t1.denoised.bval"]
    assert not list(Finder().sidecars(Path("t1.png"), Path("t1.denoised.png")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_enlarged_map_keeps_its_corner(encoding):
    world = gdal.revised_world_file(WORLD.replace("515", "515,0").encode(encoding), DOUBLED)
    assert np.loadtxt(world.splitlines()).tolist() == [15, 0, 0, -15, 507.5, 892.5]
    transform = ElementTree.fromstring(gdal.revised_xml(AUX.encode(encoding), DOUBLED))[0].text
    assert np.loadtxt([transform], delimiter=",").tolist() == [500, 15, 0, 900, 0, -15]
