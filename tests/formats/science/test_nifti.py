import gzip

import nibabel
import numpy as np
import pytest
import SimpleITK

from tests.helpers.formats import doubled, noise, pages_of, series_of
from tests.helpers.science import AFFINE, convert, halved, nifti_file
from tl1cli.errors import ImageError

DATA = noise((2, 3, 6, 8), "i2")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image], ids=["1", "2"])
def test_only_the_voxels_change(tmp_path, kind, order):
    image = kind(DATA.T, AFFINE, kind.header_class(endianness=order), dtype="i2")
    image.header.set_slope_inter(0.5, -7)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename(source := tmp_path / "a.nii")
    assert convert(source, tmp_path / "b.nii.gz", halved) == ""
    written = gzip.decompress((tmp_path / "b.nii.gz").read_bytes())
    assert written[: -DATA.nbytes] == source.read_bytes()[: -DATA.nbytes]
    assert np.array_equal(nibabel.load(tmp_path / "b.nii.gz").get_fdata().T, DATA // 2 * 0.5 - 7)
    assert np.array_equal(pages_of(source)[4].displayed().pixels, DATA[1, 1] * 0.5 - 7)


def test_each_time_point_is_a_volume(tmp_path):
    (series,) = series_of(nifti_file(tmp_path / "a.nii.gz", DATA))
    assert series.is_volume
    assert series.stacks() == [[0, 1, 2], [3, 4, 5]]
    assert (series.voxel_size, series.interval) == ((3, 2, 1.5, "mm"), 0.001)
    assert not series_of(nifti_file(tmp_path / "flat.nii", DATA[0, 0]))[0].is_volume


def test_enlarged_voxels_cover_the_same_space(tmp_path):
    source = nifti_file(tmp_path / "a.nii", DATA[0])
    convert(source, tmp_path / "b.nii", doubled)
    header = nibabel.load(tmp_path / "b.nii").header
    assert np.allclose(header.get_qform(), header.get_sform(), atol=1e-6)
    old, new = (SimpleITK.ReadImage(tmp_path / name) for name in ("a.nii", "b.nii"))
    for corner, same in [((-0.5, -0.5, 0),) * 2, ((7.5, 5.5, 2), (15.5, 11.5, 2))]:
        place = old.TransformContinuousIndexToPhysicalPoint(corner)
        assert new.TransformContinuousIndexToPhysicalPoint(same) == pytest.approx(place, abs=1e-5)


def test_colours(tmp_path):
    np.save(tmp_path / "a.npy", rgb := noise((6, 8, 3)))
    convert(tmp_path / "a.npy", tmp_path / "b.nii")
    convert(tmp_path / "b.nii", tmp_path / "c.nii")
    assert np.array_equal(SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(tmp_path / "c.nii")), rgb)


def test_a_flipped_bit_in_a_zipped_file_is_noticed(tmp_path):
    plain = nifti_file(tmp_path / "a.nii", noise((9, 100, 100))).read_bytes()
    zipped = bytearray(gzip.compress(plain, compresslevel=0))
    zipped[-100] ^= 1
    with pytest.raises(ImageError, match="gzip stream is broken"):
        pages_of(bytes(zipped))


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16"])
def test_complex_voxels_are_two_bands(tmp_path, dtype):
    data = (DATA[0] * 2 + 2j * DATA[1]).astype(dtype)
    header = nibabel.Nifti1Header(endianness=dtype[0])
    nibabel.Nifti1Image(data.T, AFFINE, header, dtype=dtype).to_filename(tmp_path / "a.nii")
    page = pages_of(tmp_path / "a.nii")[1]
    assert page.is_complex
    assert np.array_equal(page.pixels, np.dstack((data[1].real, data[1].imag)))
    convert(tmp_path / "a.nii", tmp_path / "b.nii", halved)
    assert np.array_equal(np.asarray(nibabel.load(tmp_path / "b.nii").dataobj).T, data / 2)
    assert "imaginary" in convert(tmp_path / "a.nii", tmp_path / "b.tif")


def test_a_header_that_readers_mend_can_be_enlarged(tmp_path):
    image = nibabel.load(nifti_file(source := tmp_path / "a.nii", DATA[0]))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"DATASET_DIMENSIONS"))
    content = bytearray(image.to_bytes())
    content[76:80] = bytes(4)  # pixdim[0], for which 0 means 1
    source.write_bytes(content)
    assert "extensions" in convert(source, tmp_path / "b.nii", doubled)
    new = nibabel.load(tmp_path / "b.nii")
    assert np.allclose(new.get_qform() @ [0.5, 2.5, 1, 1], AFFINE @ [0, 1, 1, 1], atol=1e-5)
    assert np.array_equal(new.get_fdata().T[:, ::2, ::2], DATA[0])


def test_a_distortion_field_is_no_picture(tmp_path):
    image = nibabel.Nifti1Image(DATA.T, AFFINE)
    image.header.set_intent("displacement vector")
    with pytest.raises(ImageError, match="distortion field"):
        pages_of(image.to_bytes())


@pytest.mark.parametrize(
    ("shape", "dtype", "is_field"),
    [
        ((4, 6, 8, 3), "f4", True),
        ((6, 8, 2), "f8", True),
        ((6, 8, 3), "f4", False),  # colours
        ((4, 6, 8, 2), "f4", False),  # two channels
        ((4, 6, 8, 3), "u2", False),
    ],
)
def test_itk_s_vectors_are_a_field_if_they_point_into_space(tmp_path, shape, dtype, is_field):
    image = SimpleITK.GetImageFromArray(np.ones(shape, dtype), isVector=True)
    SimpleITK.WriteImage(image, path := tmp_path / "1Warp.nii.gz")
    if is_field:
        with pytest.raises(ImageError, match="distortion field"):
            pages_of(path)
    else:
        assert len(pages_of(path)) == np.prod(shape) // 48


def test_the_directions_of_one_slice_are_not_linked(tmp_path):
    source = nifti_file(tmp_path / "a.nii.gz", DATA[:, :1])
    assert series_of(source)[0].stack_axis == "T"
    (tmp_path / "a.bval").write_text("0 1000\n")
    assert series_of(source)[0].stack_axis is None
