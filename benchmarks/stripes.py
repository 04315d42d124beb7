"""Stripe removal beside algotom: python -m benchmarks.stripes [PART ...]

algotom's result is that of its best filter at its best setting, chosen with the reference.
Nothing was tuned on these images or seeds. `picture` redraws docs/pictures/stripes.png.
"""

import math
import re
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import tifffile
from algotom.post import postprocessing
from algotom.prep import removal
from scipy import ndimage
from skimage import data, transform

import tl1cli
from benchmarks import pictures
from benchmarks.common import at_least, at_most, data_folder, data_set, noisy, read, run_parts
from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.stages.stripes.pages import ArrayPage
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction

LEVEL, SEED = 0.05, 2400


def destripe(image, direction="auto"):
    axis = -1 if image.ndim == 3 else None
    return tl1cli.denoise(image, destripe=direction, strength=0, channel_axis=axis, threads=1)


def page_of(image):
    return ArrayPage(np.moveaxis(np.atleast_3d(image), -1, 0).astype(np.float32))


def decibels(image, clean, peak=1.0):
    return 10 * math.log10(peak**2 / max(np.mean((image - clean) ** 2), 1e-10))


def settings(function, **choices):
    for values in product(*choices.values()):
        yield partial(function, **dict(zip(choices, values, strict=True)))


def stripe_filters():
    yield from settings(removal.remove_stripe_based_sorting, size=(5, 9, 15, 31))
    yield from settings(removal.remove_stripe_based_filtering, sigma=(1, 3, 8), size=(5, 9, 21))
    yield from settings(removal.remove_all_stripe, la_size=(21, 51), sm_size=(3, 5, 9, 21))
    yield from settings(
        removal.remove_stripe_based_normalization,
        sigma=(2, 4, 8, 15),
        num_chunk=(1, 6),
        sort=(False, True),
    )
    yield from settings(removal.remove_stripe_based_fft, u=(10, 20, 40, 80), v=(0, 1, 3, 5, 8))
    yield from settings(
        removal.remove_stripe_based_wavelet_fft, level=(1, 2, 3, 4), size=(0.5, 1, 2, 4)
    )


def best(filters, score):
    """(score, name)"""
    return max((score(each), f"{each.func.__name__} {each.keywords}") for each in filters)


def set12(length=math.inf):
    """Pairs of a clean image and its stripes."""
    images = list(data_set("set12").values())[:7]
    return [
        (clean, simulate_stripes(clean.shape, LEVEL, length=length, seed=SEED + index))
        for index, clean in enumerate(images)
    ]


def photographs():
    for name, length, target, lead in ("columns", math.inf, 37.5, 4), ("curtains", 100, 32.5, 3):
        if not (pairs := set12(length)):
            return

        def score(remove, pairs=pairs):
            return np.mean([decibels(remove(np.float32(u + s)), u) for u, s in pairs])

        ours, (peer, setting) = score(destripe), best(stripe_filters(), score)
        yield f"Set12 1-7, {name}", *at_least(ours, target, " dB")
        yield f"above {setting}: {peer:.2f} dB", *at_least(ours - peer, lead, " dB")


def with_noise():
    for name, length in ("columns", math.inf), ("curtains", 100):
        scores = []
        for index, (clean, pattern) in enumerate(set12(length)):
            image = noisy(clean, LEVEL, seed=index)
            striped = tl1cli.denoise(np.float32(image + pattern), destripe="auto")
            scores.append([decibels(each, clean) for each in (tl1cli.denoise(image), striped)])
        if scores:
            without, ours = np.mean(scores, axis=0)
            label = f"{name} and noise, denoised: {ours:.2f} dB, below the run without stripes by"
            yield label, *at_most(without - ours, 1, " dB")


def reconstructed(transmission, degrees=180):
    angles = np.linspace(0, degrees, len(transmission), endpoint=False)
    return transform.iradon(-np.log(np.maximum(transmission, 1e-3)).T, angles)


def tomography():
    """Shepp and Logan's phantom, with noise of 0.2% of the open beam."""
    rng = np.random.default_rng(SEED)
    paths = transform.radon(data.shepp_logan_phantom(), np.arange(0, 180, 0.5)).T
    ideal = noisy(np.exp(-2 * paths / paths.max()), 0.002, SEED)
    uneven = np.float32(ideal * (1 + simulate_stripes(ideal.shape, 0.02, seed=rng)))
    faulty = uneven.copy()
    faulty[:, [131, 252]] = 0.05, 1
    reference = reconstructed(ideal)
    score = partial(decibels, clean=reference, peak=reference.max())

    # Most of the peer's filters are meant to follow the one for dead columns. Reconstruction is
    # slow, so only the settings that leave the best sinograms go on to it.
    filled = removal.remove_dead_stripe(faulty, 3, 21)
    results = [(f(start), f) for f in stripe_filters() for start in (faulty, filled)]
    results.sort(key=lambda pair: np.mean(np.diff(np.log(pair[0].clip(1e-3) / ideal)) ** 2))
    peer, setting = max(
        (score(reconstructed(result)), f"{f.func.__name__} {f.keywords}")
        for result, f in results[:16]
    )
    ours = score(reconstructed(destripe(faulty)))
    yield f"sinogram: {ours:.2f} dB, above {setting} by", *at_least(ours - peer, 1, " dB")

    filters = [
        *settings(postprocessing.remove_ring_based_fft, u=(5, 10, 20, 40), v=(1, 3)),
        *settings(
            postprocessing.remove_ring_based_wavelet_fft, level=(2, 3, 5), size=(1, 3, 8, 20)
        ),
    ]
    for name, sinogram in ("its slice", faulty), ("the slice without dead columns", uneven):
        image = reconstructed(sinogram)
        peer, setting = best(filters, lambda remove, image=image: score(remove(image)))
        ours = score(destripe(image, "rings"))
        yield f"{name}: {ours:.2f} dB, above {setting} by", *at_least(ours - peer, 1, " dB")


def no_stripes():
    for name in "bsd68", "kodak":
        if images := data_set(name).values():
            quiet = np.mean([not obvious_stripe_direction(page_of(image)) for image in images])
            yield f"{name}, without a warning", *at_least(100 * quiet, 90, "%")
            for direction in "auto", "rings":
                same = sum(np.array_equal(destripe(image, direction), image) for image in images)
                yield f"{name}, unchanged by {direction}", *at_least(same, len(images))


def lone_lines():
    """Lines with a Gaussian profile, whose peak is ten times the stripes' level of 0.02."""
    images = list(data_set("set12").values())[:7]
    for name, length in ("columns", math.inf), ("curtains", 100):
        shares = []
        for (index, clean), width in product(enumerate(images), (0.3, 0.7, 1.5, 3)):
            place = 40 + 28 * index
            line = 0.2 * np.exp(-0.5 * ((np.arange(clean.shape[1]) - place) / width) ** 2)
            pattern = simulate_stripes(clean.shape, 0.02, length=length, seed=SEED + index)
            image = np.float32(clean + line + pattern)
            found = tl1cli.solve(image, destripe="auto", strength=0, threads=1)
            if not is_named_as_removed(place, found.warnings):
                shares.append(1 + (found.image - image).mean(0) @ line / (line @ line))
        if count := 4 * len(images):
            lost = sum(share < 0.9 for share in shares)
            label = f"of {count} lines among {name}, those that lose a tenth or more unannounced"
            yield label, *at_most(lost, 0)
            yield "the least share that such a line keeps", *at_least(100 * min(shares), 90, "%")


def is_named_as_removed(column, messages):
    listed = " ".join(message for message in messages if "are removed" in message)
    spans = re.findall(r"(\d+)(?:-(\d+))?", listed)
    return any(int(first) <= column <= int(last or first) for first, last in spans)


def coating():
    """A rod with a layer of contrast 0.1 around the axis, in a scan of 180 degrees."""
    radius = np.hypot(*np.indices((256, 256)) - 128)
    rod = ndimage.gaussian_filter((radius < 100) + 0.1 * (np.abs(radius - 62) < 2), 0.7)
    paths = transform.radon(rod * (radius < 120), np.arange(0, 180, 0.5)).T
    ideal = noisy(np.exp(-2 * paths / paths.max()), 0.002, SEED)

    def contrast(image):
        return image[np.abs(radius - 62) < 1].mean() - image[np.abs(radius - 72) < 5].mean()

    for level in 0, 0.001, 0.005:
        image = reconstructed(ideal * (1 + simulate_stripes(ideal.shape, level, seed=SEED)))
        share = contrast(destripe(image, "rings")) / contrast(image)
        yield f"contrast kept, with gain errors of {level:.1%}", *at_least(100 * share, 90, "%")


def sky():
    """Stars on a sky of 1000 with noise of 10, under row offsets of 20."""
    left = []
    for seed in range(SEED, SEED + 10):
        rng = np.random.default_rng(seed)
        stars = ndimage.gaussian_filter(2e5 * (rng.random((256, 256)) < 1e-3), 1.5)
        clean = noisy(1000 + stars, 10, seed)
        offsets = simulate_stripes(clean.shape, 20, direction="horizontal", seed=rng)
        errors = destripe(np.float32(clean + offsets)) - clean
        is_core = stars > 5000
        left.append(np.linalg.norm(errors[is_core]) / np.linalg.norm(offsets[is_core]))
    yield "error left in the stars' cores, the worst of 10", *at_most(100 * max(left), 70, "%")


def speed():
    def seconds(call, image):
        start = time.process_time()
        call(image)
        return time.process_time() - start

    clean = noisy(transform.rescale(data.camera(), 4), 0.01)
    destripe(clean[:64, :64], "vertical")  # loads SciPy
    for name, length in ("columns", math.inf), ("curtains", 100):
        image = np.float32(clean + simulate_stripes(clean.shape, LEVEL, length=length, seed=SEED))
        ours, peer = seconds(destripe, image), seconds(removal.remove_all_stripe, image)
        yield f"2048x2048, {name}, CPU time", *at_most(ours, round(peer, 2), " s")


def picture():
    folder = data_folder("fields/stripes")
    if not folder.is_dir():
        return []
    photo = read(pictures.SAMPLES / "camera.png")[::2, ::2]
    photo = photo + simulate_stripes(photo.shape, LEVEL, length=100, seed=SEED)
    tooth = tifffile.imread(folder / "tooth_sinogram_0.tif")
    axis = (0, 24.5)  # the shift that brings the axis of rotation to the middle
    raw, mended = (
        reconstructed(ndimage.shift(each, axis, order=1, mode="nearest"))
        for each in (tooth, destripe(tooth))
    )
    slices = {"tooth": raw, "auto on its sinogram": mended, "rings": destripe(raw, "rings")}
    low, high = np.percentile(raw, [1, 99.9])
    panels = [("simulated curtains", photo[:224, :224]), ("auto", destripe(photo)[:224, :224])]
    panels += [(name, (s[208:432, 208:432] - low) / (high - low)) for name, s in slices.items()]
    pictures.save("stripes.png", panels)
    return []


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "has strong lines")
    run_parts(
        photographs, with_noise, tomography, no_stripes, lone_lines, coating, sky, speed, picture
    )
