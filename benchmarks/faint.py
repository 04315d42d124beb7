"""What a user measures next, beside a Gaussian blur: python -m benchmarks.faint [PART...]

Each figure is the mean over seeds and sizes, for the kind of noise on which it is worst. The
residual test's constants were chosen on other seeds, at another size.
"""

import warnings
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max

import tl1cli
from benchmarks.common import (
    at_least,
    at_most,
    data_set,
    median_seconds,
    noisy,
    print_table,
    run_parts,
    whole_scans,
)
from tl1cli.engine import parts
from tl1cli.stages import Stage
from tl1cli.stages.lattice import SetLatticeAside

SEEDS = range(101, 107)
SIDES = (256, 512)
SPACING = 36
SPOT_WIDTH = 1.3
APERTURE = np.hypot(*np.mgrid[-4:5, -4:5]) <= 4
# The camera: counts for each photon, its offset, and its read noise.
GAIN, OFFSET, READ_NOISE = 2, 100, 2
GROUND, DIM = 5, 8  # photons: everywhere, and at the peak of a dim spot
GROUND_NOISE = np.sqrt(GAIN**2 * GROUND + READ_NOISE**2)

BLUR, DEFAULT, AUTO, FLUX = "Gaussian blur of 1", "default", "auto", "--keep-flux"
DENOISERS = {
    BLUR: lambda image, **_: ndimage.gaussian_filter(image, 1, axes=(-2, -1)),
    DEFAULT: tl1cli.denoise,
    AUTO: partial(tl1cli.denoise, method="auto"),
    FLUX: partial(tl1cli.denoise, keep_flux=True),
}


def untested(image, **options):
    """`tl1cli.denoise` without the test of the residual, or the search for a lattice."""
    with (
        patch.object(parts, "_tests_residual", lambda _: False),
        patch.object(parts, "_residual_test", lambda *_, **__: Stage()),  # for halved chroma
        patch.object(SetLatticeAside, "fit", lambda _: None),
    ):
        return tl1cli.denoise(image, **options)


UNTESTED = {DEFAULT: untested, AUTO: partial(untested, method="auto")}


def photon_noise(clean, rng):
    return GAIN * rng.poisson((clean - OFFSET) / GAIN) + rng.normal(OFFSET, READ_NOISE, clean.shape)


def white_noise(clean, rng, sigma=GROUND_NOISE):
    return rng.normal(clean, sigma)


def correlated_noise(clean, rng, sigma=GROUND_NOISE):
    """As strong as the white noise at low frequencies, and blurred as by interpolation."""
    return clean + ndimage.gaussian_filter(rng.normal(0, sigma, clean.shape), 0.6, axes=(-2, -1))


NOISES = {"photons": photon_noise, "white": white_noise, "correlated": correlated_noise}


class Spots:
    """Gaussian spots of height 1 on a jittered grid."""

    def __init__(self, side, rng):
        grid = np.array(list(product(range(20, side - 19, SPACING), repeat=2)))
        self.places = grid + rng.integers(-8, 9, grid.shape)
        points = np.zeros((side, side))
        points[*self.places.T] = 1
        self.profile = ndimage.gaussian_filter(points, SPOT_WIDTH)
        self.profile /= self.profile.max()

    def scene(self, peak):
        """In the camera's counts, for a peak in photons."""
        return OFFSET + GAIN * (GROUND + peak * self.profile)

    def light(self, image):
        """The mean sum over an aperture, above the ground."""
        above = image - image[self.profile < 1e-3].mean(dtype=float)
        return ndimage.correlate(above, APERTURE.astype(float))[*self.places.T].mean()

    def share_found(self, image, rng):
        """Of the spots, among as many of the highest peaks. A faint jitter breaks plateaus."""
        jittered = image + 1e-3 * rng.random(image.shape)
        peaks = peak_local_max(jittered, min_distance=4, num_peaks=len(self.places))
        distances = np.linalg.norm(peaks[:, None] - self.places, axis=-1)
        return np.mean(distances.min(axis=0) <= 2.5)


def by_noise(measure, noises=NOISES, sides=SIDES, denoisers=DENOISERS):
    """{denoiser: {noise: mean figures}}. Every denoiser sees the same images."""
    return {
        name: {
            kind: np.mean(
                [
                    measure(denoise, noises[kind], side, np.random.default_rng([seed, side]))
                    for seed, side in product(SEEDS, sides)
                ],
                axis=0,
            )
            for kind in noises
        }
        for name, denoise in denoisers.items()
    }


def print_figures(results, *headings):
    rows = [
        (name, kind, *(f"{value:.2f}" for value in np.atleast_1d(figures)))
        for name, by_kind in results.items()
        for kind, figures in by_kind.items()
    ]
    print_table(("Denoiser", "Noise", *headings), rows)


def percent_off(values, truth):
    return 100 * np.abs(np.divide(values, truth) - 1).max()


def spots():
    def measure(denoise, add_noise, side, rng):
        field = Spots(side, rng)
        frames = [np.float32(add_noise(field.scene(peak), rng)) for peak in (DIM, 2 * DIM)]
        dim, bright = map(denoise, frames)
        return (
            field.light(dim) / field.light(field.scene(DIM)),
            field.light(bright) / field.light(dim),
            field.share_found(dim, rng),
            np.std(dim - field.scene(DIM)),
        )

    results = by_noise(measure)
    print_figures(results, "Dim spots' light", "Ratio (truly 2)", "Share found", "Error (rms)")
    without = by_noise(measure, denoisers=UNTESTED)
    print_figures(without, "Light without the residual test", "Ratio", "Share found", "Error")
    for name, most_ratio in ((DEFAULT, 2.35), (AUTO, 2.3)):
        light, ratio, found, _ = np.transpose(list(results[name].values()))
        growth = max(results[name][kind][3] / without[name][kind][3] for kind in NOISES)
        yield f"{name}: dim spots' light", *at_least(light.min(), 0.8)
        yield "  ratio", *at_most(ratio.max(), most_ratio)
        yield "  share found", *at_least(found.min(), 0.9)
        yield "  error, over that without the residual test", *at_most(growth, 1)
    light, ratio, found, error = np.transpose(list(results[FLUX].values()))
    yield f"{FLUX}: dim spots' light is off by", *at_most(percent_off(light, 1), 5, "%")
    yield "  ratio is off by", *at_most(percent_off(ratio, 2), 4, "%")
    yield "  share found", *at_least(found.min(), 0.93)
    yield "  error", *at_most(error.max(), 1)


def discs():
    """Of radius 4 and one noise level of contrast, on a chequerboard of strong edges."""
    sigma = 25

    def measure(denoise, add_noise, side, rng):
        y, x = np.indices((side, side))
        is_disc = np.hypot(y % SPACING - 20, x % SPACING - 20) < 4
        is_ground = ~ndimage.binary_dilation(is_disc, iterations=4)
        clean = 100 + 200 * ((y // 96 + x // 96) % 2) + float(sigma) * is_disc
        error = denoise(np.float32(add_noise(clean, rng))) - clean
        return 1 + (error[is_disc].mean() - error[is_ground].mean()) / sigma, error.std()

    photon = sigma**2 / 200  # gives that level at the mean brightness
    noises = {
        "photons": lambda clean, rng: photon * rng.poisson(clean / photon),
        "white": partial(white_noise, sigma=sigma),
        "correlated": partial(correlated_noise, sigma=sigma),
    }
    results = by_noise(measure, noises)
    print_figures(results, "Discs' contrast", "Error (rms)")
    for name, target in ((DEFAULT, 0.55), (AUTO, 0.55), (FLUX, 0.75)):
        least = min(contrast for contrast, _ in results[name].values())
        yield f"{name}: contrast kept", *at_least(least, target)


def blinks():
    """Spots in one frame of 16, in a still scene that is denoised as a volume."""

    def measure(denoise, add_noise, side, rng):
        field = Spots(side, rng)
        shading = ndimage.gaussian_filter(rng.normal(size=(side, side)), 12)
        still = field.scene(0) + GAIN * shading / shading.std()
        movie = np.stack([still] * 16)
        movie[7] += GAIN * 2 * DIM * field.profile
        result = denoise(np.float32(add_noise(movie, rng)), volume=True)
        return field.light(result[7] - still) / field.light(movie[7] - still)

    results = by_noise(measure, sides=(128, 192))
    print_figures(results, "Light of a spot in one frame")
    for name in (DEFAULT, AUTO):
        yield f"{name}, --volume: light kept", *at_least(min(results[name].values()), 0.8)
    worst = percent_off(list(results[FLUX].values()), 1)
    yield f"{FLUX} --volume: light is off by", *at_most(worst, 10, "%")


def lattices():
    """Hexagonal, with an amplitude of 25 for each of the three waves, and turned at random."""
    periods = (3, 3.5, 4.3, 5, 6, 7, 8)
    noises = {
        "white, 3": partial(white_noise, sigma=3),
        "white, 15": partial(white_noise, sigma=15),
        "photons": lambda clean, rng: rng.poisson(clean),
    }
    gains = {name: {kind: [] for kind in noises} for name in (BLUR, DEFAULT, AUTO)}
    for (seed, side), period, kind in product(
        zip(SEEDS[:3], (128, 256, 300), strict=True), periods, noises
    ):
        rng = np.random.default_rng([seed, side])
        y, x = np.indices((side, side))
        angles = rng.uniform(0, np.pi) + np.arange(3) * np.pi / 3
        waves = [np.cos(2 * np.pi / period * (x * np.cos(a) + y * np.sin(a))) for a in angles]
        clean = 128 + 25 * np.sum(waves, axis=0)
        frame = np.float32(noises[kind](clean, rng))
        for name in gains:
            ratio = np.mean((frame - clean) ** 2) / np.mean((DENOISERS[name](frame) - clean) ** 2)
            gains[name][kind].append(10 * np.log10(ratio))
    summary = {
        name: {kind: (np.mean(each), min(each)) for kind, each in by_kind.items()}
        for name, by_kind in gains.items()
    }
    print_figures(summary, "Mean gain over the input (dB)", "Least")
    for name in (DEFAULT, AUTO):
        least = min(least for _, least in summary[name].values())
        yield f"{name}: least gain, periods 3 to 8", *at_least(least, 0.01, " dB")


def cost():
    """The time of a blind run on one thread, over that without the residual test."""
    from benchmarks import series
    from benchmarks.real_noise import microscopy_pairs

    movie = series.photon_counts(series.phantoms.calcium()[0])
    photographs = [noisy(each, 0.1) for each in data_set("set12").values() if len(each) == 512]
    cases = {
        "Set12 at 512x512": (photographs, {}),
        "FMD": ([image for _, _, image, _ in microscopy_pairs("fmd")][::8], {}),
        "PolyU": (list(data_set("camera-noise/noisy").values())[::9], {"channel_axis": -1}),
        "volumes": ([noisy(scan, 0.05) for _, scan in whole_scans()], {"volume": True}),
        "a calcium movie": ([movie], {"volume": True}),
    }

    def denoise_all(denoise, images, options):
        for image in images:
            denoise(image, threads=1, **options)

    for (case, (images, options)), name in product(cases.items(), UNTESTED):
        if not images:
            continue
        runs = (partial(denoise_all, each[name], images, options) for each in (DENOISERS, UNTESTED))
        tested, plain = median_seconds(*runs, repeats=3 if "volume" in options else 15)
        yield f"{case}, {name}", *at_most(tested / plain, 1.15, "x")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
    run_parts(spots, discs, blinks, lattices, cost)
