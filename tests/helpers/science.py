"""Scientific files and stores, each made by its format's own library."""

from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import zarr
from astropy.io import fits
from pydicom import uid

from tests.helpers.formats import noise
from tl1cli.formats import format_of_suffix, open_image, split_suffix, write_image
from tl1cli.tasks import store

AFFINE = np.array([[0, -2.0, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 30], [0, 0, 0, 1]])
SIGNED = noise((40, 48), "i2") >> 4
UNSIGNED = noise((40, 48), "u2") >> 4
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10, "CRVAL2": 40, "CRPIX1": 3}
SKY["CRPIX2"] = 1.5


def convert(source, output, change=lambda page: page, **details):
    """Writes `source` to `output`, and returns the losses as one text."""
    suffix = split_suffix(output.name)[1]
    options = {"format": format_of_suffix(suffix), "suffix": suffix, **details}
    with open_image(source) as image:
        pages = map(change, image.pages())
        if options["format"] == "zarr":
            output.mkdir()
            return "; ".join(write_image(output, pages, source=image, **options))
        with output.open("w+b") as stream:
            return "; ".join(write_image(stream, pages, source=image, **options))


def halved(page):
    return page.with_pixels((page.pixels // 2).astype(page.pixels.dtype))


def nifti_file(path, data, kind=nibabel.Nifti1Image):
    """`data` is in our order, with x last."""
    image = kind(data.T, AFFINE, dtype=data.dtype)
    image.set_qform(AFFINE, 1)
    image.header.set_xyzt_units("mm", "msec")
    image.to_filename(path)
    return path


def mrc_file(path, data):
    mrcfile.write(path, data, voxel_size=(1.5, 2, 3))
    return path


def fits_file(path, data):
    fits.writeto(path, data)
    return path


def dicom_dataset(data, bits=None, colour="MONOCHROME2", **attributes):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = uid.CTImageStorage
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2.3", "1.2.3.4"
    dataset.Modality, dataset.ImageType = "CT", ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.PixelSpacing, dataset.ImagePositionPatient = [2, 1.5], [0, 0, 0]
    dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
    dataset.set_pixel_data(data, colour, bits or 8 * data.itemsize)
    dataset.update(attributes)
    return dataset


def dicom_file(path, data, **attributes):
    dicom_dataset(data, **attributes).save_as(path, enforce_file_format=True)
    return path


def zarr_store(path, data, version="0.5", levels=2, axes="tczyx", **options):
    """The smaller levels are left black, so that a test can tell if they were rebuilt."""
    group = zarr.open_group(path, mode="a", zarr_format=3 if version == "0.5" else 2)
    names = axes[-data.ndim :]
    steps = [{"z": 3.0, "y": 2.0, "x": 1.5}.get(name, 1.0) for name in names]
    datasets = []
    for level in range(levels):
        factors = [2**level if name in "yx" else 1 for name in names]
        shape = [-(-length // factor) for length, factor in zip(data.shape, factors, strict=True)]
        group.create_array(str(level), shape=shape, dtype=data.dtype, **options)
        scale = {"type": "scale", "scale": np.multiply(steps, factors).tolist()}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    group["0"][...] = data
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    space = {"type": "space", "unit": "micrometer"}
    entry = {"axes": [{"name": n, **kinds.get(n, space)} for n in names], "datasets": datasets}
    if version == "0.5":
        group.attrs["ome"] = {"version": version, "multiscales": [entry]}
    else:
        group.attrs["multiscales"] = [{"version": version, **entry}]
    return path


def level(store, name="0"):
    return zarr.open_array(Path(store) / name, mode="r")[...]


MAKERS = {
    "a.nii": nifti_file,
    "a.nii.gz": nifti_file,
    "a.mrc": mrc_file,
    "a.fits": fits_file,
    "a.dcm": dicom_file,
    "a.zarr": zarr_store,
}


def dicom_item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def with_extensions(path, primary=None, **planes):
    images = [fits.ImageHDU(data, name=name) for name, data in planes.items()]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary or {})), *images]).writeto(path)
    return path


def noisy_store(path, shape=(2, 2, 128, 192), **options):
    """A ball, whose noise is five times as strong in the last channel."""
    z, y, x = np.indices(shape[-3:]) / np.reshape(shape[-3:], (3, 1, 1, 1)) - 0.5
    clean = np.where(0.1 * z**2 + y**2 + x**2 < 0.12, 40000, 20000)
    sigmas = np.linspace(500, 2500, shape[0]).reshape(-1, 1, 1, 1)
    noisy = clean + sigmas * np.random.default_rng(0).standard_normal(shape)
    zarr_store(Path(path), noisy.astype("u2"), **{"chunks": (1, 1, 64, 96), **options})
    return clean


def use_small_chunks(monkeypatch):
    for name in ("_FLAT_SAMPLES", "_SOLID_SAMPLES", "_LEAST_DEPTH"):
        monkeypatch.setattr(store, name, 1)


def save_scaled(real, slope, intercept):
    image = nibabel.Nifti1Image(np.rint((real.T - intercept) / slope).astype("i2"), np.eye(4))
    image.header.set_slope_inter(slope, intercept)
    nibabel.save(image, "a.nii")
