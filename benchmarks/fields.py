"""Noise as other fields meet it, with no option but the method: python -m benchmarks.fields

Figures are dB over scikit-image's TV at the weight that the reference shows to be best. That takes
minutes to find, so it is kept under out/. The parts in hard_noise.py name their own peers.
"""

import json
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage.restoration import denoise_tv_chambolle

import tl1cli
from benchmarks import hard_noise
from benchmarks.common import at_least, at_most, data_folder, data_set, run_parts
from benchmarks.judging import solve_and_judge
from tl1cli.engine import parts
from tl1cli.noise.measure import measure_noise

PEERS = Path("out/fields-peers.json")
METHODS = ("tl1", "auto")
CT_WINDOW = (1024 - 160, 1024 + 240)  # soft tissue, in the files' HU + 1024


class Case(NamedTuple):
    name: str
    image: np.ndarray
    reference: np.ndarray
    scored: Callable[[np.ndarray], np.ndarray] = np.asarray
    """The part or the window of an image that counts."""
    layout: dict | None = None

    def solve(self, **options):
        return tl1cli.solve(self.image, **(self.layout or {}), **options)

    def decibels(self, result):
        """But for the peak, which no difference depends on."""
        result, reference = (self.scored(np.float64(each)) for each in (result, self.reference))
        return -10 * np.log10(np.mean((result - reference) ** 2))

    def tuned_tv(self):
        peers = json.loads(PEERS.read_text()) if PEERS.exists() else {}
        if self.name not in peers:
            image, axis = np.float32(self.image), (self.layout or {}).get("channel_axis")
            sigma = 10 ** (-self.decibels(image) / 20)

            def error(exponent):
                weight = sigma * np.exp(exponent)
                return -self.decibels(denoise_tv_chambolle(image, weight, channel_axis=axis))

            best = optimize.minimize_scalar(error, bounds=(-2.5, 2), options={"xatol": 0.05})
            peers[self.name] = -best.fun
            PEERS.parent.mkdir(exist_ok=True)
            PEERS.write_text(json.dumps(peers))
        return peers[self.name]


def pairs(name, **how):
    for path in sorted(data_folder(f"fields/{name}/noisy").glob("*")):
        both = (Image.open(each) for each in (path, path.parent.parent / "clean" / path.name))
        yield Case(f"{name}/{path.stem}", *map(np.asarray, both), **how)


def ct():
    return pairs("ct", scored=lambda image: image.clip(*CT_WINDOW))


def high_iso():
    return pairs("high-iso", layout={"channel_axis": -1})


def retina():
    return pairs("oct")


def m13():
    from astropy.io import fits

    for path in data_folder("fields/astronomy").glob("m13_1.fits"):
        frame, mean = (fits.getdata(each) for each in (path, path.with_name("m13_mean2to5.fits")))
        yield Case("m13", np.float32(frame), mean)


def mri():
    """The second volume against the mean of the others, inside the phantom."""
    import nibabel

    for path in data_folder("fields/mri").glob("epi_phantom_5.nii.gz"):
        volumes = np.asarray(nibabel.load(path).dataobj, np.float32).T
        mean = np.delete(volumes, 1, axis=0).mean(axis=0)
        inside = mean > mean.mean() / 2
        yield Case("mri", volumes[1], mean, lambda v, inside=inside: v[inside], {"volume": True})


def simulated(name, noise_for):
    for seed, (stem, clean) in enumerate(data_set("bsd68").items()):
        noise = noise_for(clean, np.random.default_rng(seed))
        yield Case(f"{name}/{stem}", np.float32(clean + noise), clean)


def varying():
    """From 0.015 at the rim to 0.115 in the middle."""

    def noise_for(clean, rng):
        y, x = np.ix_(*(np.linspace(-1, 1, length) for length in clean.shape))
        return rng.normal(0, 0.015 + 0.1 * np.exp(-3 * (x * x + y * y)))

    return simulated("varying", noise_for)


def blurred_photons():
    """Of a peak of 30 photons, blurred by 0.7 pixels."""

    def noise_for(clean, rng):
        return ndimage.gaussian_filter(rng.poisson(30 * clean) / 30 - clean, 0.7)

    return simulated("blurred", noise_for)


TARGETS = {
    ct: (-0.5, 0.4),
    high_iso: (0, 1.5),
    retina: (-0.5, 0),
    m13: (-0.5, -0.1),
    mri: (-0.3, 1.3),
    varying: (0.2, 1.8),
    blurred_photons: (-0.3, 0.4),
}


def quality():
    for cases, targets in TARGETS.items():
        for method, target in zip(METHODS, targets, strict=True):
            leads = [c.decibels(c.solve(method=method).image) - c.tuned_tv() for c in cases()]
            if leads:
                row = f"{cases.__name__}, {method} (worst of {len(leads)}: {min(leads):.2f})"
                yield row, *at_least(np.mean(leads), target, " dB")


def doubts():
    """With the level forced to a quarter: by --sigma, and inside the estimator itself."""

    def too_low(*arguments, **options):
        model = measure_noise(*arguments, **options)
        return model.scaled_to(model.sigma / 4) if model.sigma else model

    raised = []
    for cases in TARGETS:
        for case, method in product(list(cases())[:8], METHODS):
            run = partial(solve_and_judge, case.image, method=method, **(case.layout or {}))
            right = run()
            with patch.object(parts, "measure_noise", too_low):
                misled = run()
            raised.append([bool(x.doubts) for x in (run(sigma=right.sigma / 4), misled, right)])
    if raised:
        given, misled, right = 100 * np.mean(raised, axis=0)
        yield f"of {len(raised)} runs, doubted at a quarter of --sigma", *at_least(given, 90, "%")
        yield "  with the estimate itself at a quarter", *at_least(misled, 90, "%")
        yield "  as they are", *at_most(right, 10, "%")


def clean():
    photographs = [np.uint8(np.rint(255 * each)) for each in data_set("bsd68").values()]
    if errors := [np.mean((tl1cli.denoise(each) / 255 - each / 255) ** 2) for each in photographs]:
        pooled, worst = (-10 * np.log10(each(errors)) for each in (np.mean, np.max))
        yield "clean bsd68 against itself, by the mean error", *at_least(pooled, 45, " dB")
        yield "  worst", *at_least(worst, 45, " dB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
    run_parts(quality, *hard_noise.PARTS, doubts, clean)
