"""Every link in an OME output leads to an output. The inputs are removed before it is read."""

import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from tests.helpers.commands import MODEL
from tests.helpers.pictures import picture

NAMES = ["z0.ome.tif", "z1 & é.ome.tif"]
PLANES = [picture(seed) for seed in range(2)]
ROOT = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'


def image_element(names):
    links = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name.replace("&", "&amp;")}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    sizes = f'SizeX="32" SizeY="24" SizeZ="{len(names)}" SizeC="1" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>{links}</Pixels>'
    return f'<Image ID="Image:0">{pixels}</Image>'


def write_set(kind):
    Path("in").mkdir()
    master = {"master": NAMES[0], "companion": "z.companion.ome"}.get(kind)
    for z, name in enumerate(NAMES):
        whole = master in (None, name)
        content = image_element(NAMES) if whole else f'<BinaryOnly MetadataFile="{master}"/>'
        xml = ROOT.format(z, content).encode()
        tifffile.imwrite(f"in/{name}", PLANES[z], description=xml, metadata=None)
    if kind == "companion":
        Path("in", master).write_bytes(ROOT.format("c", image_element(NAMES)).encode())
    return [f"in/{name}" for name in NAMES]


def read_set(path):
    """Follows the links as the OME-TIFF specification says. tifffile ignores `MetadataFile`."""
    is_xml = path.suffix == ".ome"
    root = ElementTree.fromstring(path.read_bytes() if is_xml else tifffile.tiffcomment(path))
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        return read_set(path.parent / pointer.get("MetadataFile"))
    files = [path.parent / link.get("FileName") for link in root.iterfind(".//{*}UUID")]
    return np.array([tifffile.imread(file, is_ome=False) for file in files])


def is_denoised(stack):
    return np.abs(np.diff(stack / 1.0, axis=-2)).mean() < 5 and stack.mean() > 100


@pytest.mark.parametrize("kind", ["all", "master", "companion"])
@pytest.mark.parametrize("way", ["files", "folder"])
def test_a_set_opens_as_its_outputs(tl1, kind, way):
    inputs = write_set(kind)
    originals = list(Path("in").iterdir())
    tl1("denoise --jobs 1", inputs if way == "files" else "in -o out", MODEL)
    for path in originals:
        path.unlink()
    outputs = sorted(Path("in" if way == "files" else "out").glob("*.tif"))
    assert len(outputs) == 2
    for path in outputs:
        assert read_set(path).shape == (2, 24, 32)
        assert is_denoised(read_set(path))
    if kind != "companion":
        assert np.array_equal(tifffile.imread(outputs[0]), read_set(outputs[0]))


@pytest.mark.parametrize("kind", ["all", "master", "companion"])
def test_a_part_of_a_set_is_refused(tl1, kind):
    for given, lacking in zip(write_set(kind), reversed(NAMES), strict=True):
        message = " ".join(tl1("denoise", [given], MODEL, status=1).err.split())
        assert f"would lack {lacking!r}" in message
    assert not list(Path().rglob("*.denoised.ome.tif"))


def test_no_file_links_to_a_master_that_is_refused(tl1, test_data):
    tl1(
        "denoise -o out --jobs 1",
        [*map(str, (test_data / "reported/ome-master").glob("*Z[12]*"))],
        status=1,
    )
    assert not list(Path("out").glob("*.tiff"))


def test_a_resumed_set_links_to_the_outputs_that_are_skipped(tl1):
    inputs = write_set("all")
    tl1("denoise --jobs 1", inputs, MODEL)
    output = Path("in/z0.denoised.ome.tif")
    output.unlink()
    tl1("denoise --jobs 1 --skip-existing", inputs, MODEL)
    assert is_denoised(read_set(output))


@pytest.mark.parametrize("kind", ["all", "master"])
def test_links_that_led_nowhere_are_removed_and_reported(tl1, kind):
    first, second = write_set(kind)
    Path(first).unlink()
    assert "missing" in tl1("denoise", [second], "-o alone.ome.tif", MODEL).err
    assert b"z0.ome.tif" not in Path("alone.ome.tif").read_bytes()
    assert is_denoised(tifffile.imread("alone.ome.tif", key=0))


def test_a_companion_states_the_new_type(tl1):
    write_set("companion")
    tl1("add-noise in -o out --sigma 0.1 --float --jobs 1")
    assert re.findall(r' Type="(\w+)"', Path("out/z.companion.ome").read_text()) == ["float"]


def test_outputs_do_not_join_a_micro_manager_set(tl1):
    names = [f"run_MMStack_Pos{n}.ome.tif" for n in range(2)]
    for z, name in enumerate(names):
        xml = ROOT.format(z, image_element(names))
        tifffile.imwrite(name, PLANES[z], description=xml, metadata=None)
    assert "Micro-Manager" in tl1("denoise --jobs 1", names, MODEL, status=1).err
    tl1("denoise --jobs 1 -o out", names, MODEL)
    assert is_denoised(tifffile.imread(f"out/{names[0]}"))


@pytest.mark.parametrize("name", ["ome-master", "ome-companion"])
def test_sets_written_by_bio_formats(tl1, test_data, name):
    inputs = [shutil.copy(path, ".") for path in sorted((test_data / "reported" / name).iterdir())]
    before = read_set(Path("multifile-Z3.ome.tiff"))
    tl1("add-noise --sigma 0.01 --jobs 1", [path for path in inputs if path.endswith(".tiff")])
    for path in inputs:
        Path(path).unlink()
    after = read_set(Path("multifile-Z3.noisy.ome.tiff"))
    assert 0 < np.abs(after / 1.0 - before).mean() < 3


def test_a_micro_manager_stack_beside_its_input(tl1, test_data):
    source = Path(shutil.copy(next((test_data / "reported").glob("*MMStack*")), "."))
    before = tifffile.imread(source)
    tl1("add-noise --sigma 0.01 --jobs 1", [source.name])
    (output,) = Path().glob("*.noisy.ome.tif")
    assert source.name not in tifffile.tiffcomment(output)
    for options, expected in ({}, before), ({"is_mmstack": False}, before[:, 0]):
        assert np.std(tifffile.imread(output, **options) / 1.0 - expected) == pytest.approx(
            655, 0.02
        )
