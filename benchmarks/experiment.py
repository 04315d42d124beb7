"""One treatment for many images, and previews: python -m benchmarks.experiment [PART...]"""

import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import tl1cli
from benchmarks import fields
from benchmarks import series_phantoms as phantoms
from benchmarks.common import (
    SAMPLES,
    at_least,
    at_most,
    data_folder,
    median_seconds,
    noisy,
    read,
    run_parts,
    whole_scans,
    write_camera_jpeg,
)
from benchmarks.speed import TL1, peak_megabytes

PAGE_METHODS = ("tl1", "tv", "l1-l2", "mcp", "log-tv", "tl1-patch")
OFF_THE_GRID = 7


def fmd_scenes():
    scenes = defaultdict(list)
    for path in sorted(data_folder("microscopy/fmd/noisy").glob("*")):
        both = (Image.open(each) for each in (path, path.parents[1] / "clean" / path.name))
        scenes[path.stem.rpartition("_")[0]].append(fields.Case(path.stem, *map(np.asarray, both)))
    return scenes


def gain_by_fitting(cases, method):
    """The mean PSNR under one fit, less that of each file by itself."""
    params = tl1cli.fit([case.image for case in cases], method=method, **(cases[0].layout or {}))
    return np.mean(
        [
            case.decibels(case.solve(params=params).image)
            - case.decibels(case.solve(method=method).image)
            for case in cases
        ]
    )


def together():
    scenes = fmd_scenes().values()
    for method in ("tl1", "auto"):
        if gains := [gain_by_fitting(frames, method) for frames in scenes]:
            yield f"the worst of FMD's scenes, {method}", *at_least(min(gains), -0.1, " dB")
            yield "  their mean", f"{np.mean(gains):.2f} dB", "", ""
        if slices := list(fields.ct()):
            yield f"CT, {method}", *at_least(gain_by_fitting(slices, method), -0.1, " dB")
        for name, cases in (("OCT", fields.retina), ("high ISO, three cameras", fields.high_iso)):
            if found := list(cases()):
                yield f"{name}, {method}", f"{gain_by_fitting(found, method):.2f} dB", "", ""


def disagreement(image, **options):
    """Between crops and the whole, beyond the halo and in noise levels.

    Gives the largest difference for a crop on the grid, and the rms for one off it.
    """
    params = tl1cli.fit(image, **options)
    how = {"params": params, "channel_axis": options.get("channel_axis")}
    whole = tl1cli.solve(image, **how)
    halo = params.halo

    def difference(start):
        area = np.s_[..., start:-5, start:-3]
        error = tl1cli.denoise(image[area], **how) - whole.image[area]
        return error[..., halo:-halo, halo:-halo] / whole.sigma

    return np.abs(difference(halo)).max(), np.sqrt(np.square(difference(OFF_THE_GRID)).mean())


def crops():
    pages = {"a photograph": noisy(read(SAMPLES / "camera.png"), 0.08)}
    for name, found in (("FMD", next(iter(fmd_scenes().values()), [])), ("CT", list(fields.ct()))):
        if found:
            pages[name] = found[0].image
    cases = [(name, image, {"method": m}) for name, image in pages.items() for m in PAGE_METHODS]
    for case in list(fields.high_iso())[-2:-1]:
        colour = case.image.transpose(2, 0, 1) / 255
        cases += [("high ISO", colour, {"method": m, "channel_axis": 0}) for m in ("tl1", "auto")]
    for _, scan in list(whole_scans())[:1]:
        slab = noisy(scan.T[60:90], 0.05)
        cases += [("a volume", slab, {"method": m, "volume": True}) for m in ("tl1", "tl1-patch")]
    series = noisy(np.tile(phantoms.diffusion()[0][:24, 16], (1, 9, 9)), 0.04)
    cases.append(("a series", series, {"method": "tl1-lowrank"}))
    for name, image, options in cases:
        largest, rms = disagreement(np.float32(image), **options)
        yield f"{name}, {options['method']}: the largest, on the grid", *at_most(largest, 0.1)
        yield "  the rms, off the grid", *at_most(rms, 0.1)


def memory():
    if sys.platform != "linux":
        print("Skipping memory: it is read from /proc.")
        return
    clean = read(SAMPLES / "camera.png")[128:256, 192:320]
    peaks = {}
    with tempfile.TemporaryDirectory() as work:
        for count in (100, 10_000):
            folder = Path(work) / str(count)
            folder.mkdir()
            for seed in range(count):
                pixels = np.uint8(255 * noisy(clean, 0.05, seed).clip(0, 1))
                Image.fromarray(pixels).save(folder / f"{seed:05}.png", compress_level=1)
            peaks[count] = peak_megabytes(folder, "-o", f"{folder}.toml", command="fit")
    case = f"10,000 files of 128x128, {peaks[10_000]:.0f} MB, over 100, {peaks[100]:.0f} MB"
    yield case, *at_most(peaks[10_000] / peaks[100], 1.05, "x")


def preview():
    with tempfile.TemporaryDirectory() as work:
        photo, sheet, result = (Path(work) / name for name in ("a.jpg", "sheet.png", "result.png"))
        if not write_camera_jpeg(photo):
            return

        def run(*words):
            subprocess.run([*TL1, *words, "-q"], check=True, stderr=subprocess.DEVNULL)

        for method in ("tl1", "auto"):
            given = [photo, "--method", method]
            sweep = ["--vary", "strength=1,0.5,0.7,1.4,2,3", "-o", sheet]
            of_preview, of_run = median_seconds(
                partial(run, "preview", *given, *sweep),
                partial(run, "denoise", *given, "-o", photo.with_name("result.jpg")),
                repeats=3,
            )
            case = f"24 MP, {method}: six cells in {of_preview:.1f} s, a run in {of_run:.1f} s"
            yield case, *at_most(of_preview / of_run, 0.25, "x")

            run("preview", *given, *sweep, "--crop", "1900,900,384,384")
            run("denoise", *given, "-o", result)
            cell = np.asarray(Image.open(sheet), int)[35 : 35 + 384, 400 : 400 + 384]
            errors = np.abs(cell - np.asarray(Image.open(result))[900:1284, 1900:2284])
            yield "  samples that differ from the run's", f"{np.mean(errors > 0):.1%}", "", ""
            yield "  the largest difference, in grey levels", errors.max(), "", ""


if __name__ == "__main__":
    warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
    run_parts(together, crops, memory, preview)
