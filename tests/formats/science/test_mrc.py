import io

import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype

from tests.helpers.formats import doubled, noise, pages_of, series_of
from tests.helpers.science import convert, halved, mrc_file

DATA = noise((4, 6, 8), "i2")


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "u2", "f4"])
def test_header_is_kept_and_statistics_are_updated(tmp_path, dtype):
    data = (DATA // 300 + 110).astype(dtype)
    with mrcfile.new(source := tmp_path / "a.map", data) as file:
        file.voxel_size, file.header.origin = (1.5, 2, 3), (7, 8, 9)
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.set_extended_header(np.frombuffer(b"x" * 80, "V1"))
        file.header.exttyp = b"CCP4"
    convert(source, output := tmp_path / "b.map", halved, history="denoise")
    assert mrcfile.validate(output, io.StringIO())
    with mrcfile.open(source) as old, mrcfile.open(output) as new:
        assert np.array_equal(new.data, data // 2)
        assert new.extended_header.tobytes() == b"x" * 80
        assert new.get_labels()[1:] == ["tl1 denoise"]
        changed = {
            name for name in old.header.dtype.names if np.any(old.header[name] != new.header[name])
        }
        assert changed <= {"dmin", "dmax", "dmean", "rms", "nlabl", "label"}
    assert series_of(source)[0].voxel_size == (2, 1.5, 3, "angstrom")


def test_the_header_says_what_is_a_volume(tmp_path):
    assert series_of(mrc_file(tmp_path / "a.mrc", DATA))[0].is_volume
    (two,) = series_of(mrc_file(tmp_path / "two.mrc", DATA.reshape(2, 2, 6, 8)))
    assert (two.is_volume, two.stacks()) == (True, [[0, 1], [2, 3]])
    convert(tmp_path / "a.mrc", tmp_path / "a.npy")
    convert(tmp_path / "a.npy", tmp_path / "a.mrcs")
    with mrcfile.open(tmp_path / "a.mrcs") as file:
        assert file.is_image_stack()
    assert not series_of(tmp_path / "a.mrcs")[0].is_volume


def test_imod_bytes_are_unsigned(tmp_path):
    content = bytearray(mrc_file(tmp_path / "a.mrc", np.full((2, 2), -56, "i1")).read_bytes())
    content[152:156] = b"IMOD"
    assert pages_of(bytes(content))[0].pixels.max() == 200


def test_an_old_file_without_a_mark(tmp_path):
    content = bytearray(mrc_file(tmp_path / "a.mrc", DATA).read_bytes())
    content[208:216] = bytes(8)
    (tmp_path / "a.mrc").write_bytes(content)
    convert(tmp_path / "a.mrc", tmp_path / "b.mrc")
    assert np.array_equal(mrcfile.read(tmp_path / "b.mrc"), DATA)


def test_enlarging_keeps_the_cell(tmp_path):
    convert(mrc_file(tmp_path / "a.mrc", DATA), tmp_path / "b.mrc", doubled)
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert file.data.shape == (4, 12, 16)
        assert file.voxel_size.item() == (0.75, 1, 3)
        assert file.header.origin.item() == (-0.375, -0.5, 0)


@pytest.mark.parametrize(("factor", "moved"), [(3, 0), (5, 0), (2, 0.5), (4, 0.5)])
def test_a_map_that_is_placed_by_start_indices_stays_or_says_how_far_it_moved(
    tmp_path, factor, moved
):
    def centre(path):
        with mrcfile.open(path) as file:
            assert not any(file.header.origin.item())
            return (file.header.nxstart + (file.header.nx - 1) / 2) * file.voxel_size.x

    def enlarged(page):
        return page.with_enlarged_pixels(page.pixels.repeat(factor, 0).repeat(factor, 1))

    with mrcfile.open(source := mrc_file(tmp_path / "a.map", DATA), "r+") as file:
        file.header.nxstart = -10
    losses = convert(source, output := tmp_path / "b.map", enlarged)
    assert centre(output) == pytest.approx(centre(source) + moved * 1.5 / factor)
    assert ("moved by half of a new voxel" in losses) == bool(moved)


def is_linkable(path):
    [series] = series_of(path)
    assert series.is_volume == (series.stack_axis is not None) == (not series.separate)
    return series.is_volume


def test_the_name_and_the_neighbours_tell_particles_and_tilts(tmp_path):
    for name in ("a.mrcs", "a.st", "a.ALI"):
        assert not is_linkable(mrc_file(tmp_path / name, DATA))
    (tmp_path / "b.tlt").write_text("-3\n0\n3\n6\n")
    (tmp_path / "c.mrc.mdoc").write_text("".join(f"TiltAngle = {n}\n" for n in range(4)))
    assert not is_linkable(mrc_file(tmp_path / "b.mrc", DATA))
    assert not is_linkable(mrc_file(tmp_path / "c.mrc", DATA))
    assert is_linkable(mrc_file(tmp_path / "b.rec", DATA[:3]))  # the tomogram of that series
    convert(tmp_path / "a.mrcs", tmp_path / "a.nii")
    assert not series_of(tmp_path / "a.nii")[0].is_volume


@pytest.mark.parametrize("step", [0, 3])
@pytest.mark.parametrize("kind", ["FEI1", "SERI", "AGAR"])
def test_tilt_angles_in_the_extended_header(tmp_path, kind, step):
    angles, counts = step * np.arange(4) - 6, {"SERI": (2, 1), "AGAR": (0, 32)}.get(kind, (0, 0))
    if kind == "FEI1":
        records = np.zeros(4, get_ext_header_dtype(b"FEI1"))
        records["Alpha tilt"], records["Pixel size X"] = angles, 1
    else:
        records = (100 * angles).astype("i2") if kind == "SERI" else angles.repeat(32).astype("f4")
    with mrcfile.new(source := tmp_path / "a.mrc", DATA) as file:
        file.set_extended_header(records)
        file.header.exttyp = kind
    content = bytearray(source.read_bytes())
    content[128:132] = np.array(counts, "i2").tobytes()
    source.write_bytes(content)
    assert is_linkable(source) == (step == 0)
    losses = convert(source, tmp_path / "b.mrc", doubled)
    with mrcfile.open(tmp_path / "b.mrc") as file:
        assert ("extended header" in losses) == (file.header.nsymbt == 0) == (kind == "AGAR")
        if kind == "FEI1":
            assert file.extended_header.view(records.dtype)["Pixel size X"][0] == 0.5
