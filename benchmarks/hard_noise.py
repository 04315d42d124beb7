"""The parts of benchmarks.fields for noise that one model of a whole image would get wrong.

On real data, the peak of a PSNR is the reference's range from 0.1 to 99.9%.
"""

from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import tl1cli
from benchmarks.common import SAMPLES, at_least, at_most, data_folder, noisy, read

X_TRANS = np.reshape(list("GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"), (6, 6))
PANGRAM = "Sphinx of black quartz, judge my vow: 12 lazy foxes weigh 345 g."


def psnr(image, clean, peak=1):
    return 10 * np.log10(peak**2 / np.mean(np.square(np.float64(image) - clean)))


def photograph(side=384):
    return 0.1 + 0.8 * read(SAMPLES / "camera.png")[40 : 40 + side, 70 : 70 + side]


def real(name):
    """For each frame: its name, its pixels, and the function that scores a result."""
    for path in sorted(data_folder(f"fields/{name}/noisy").glob("*")):
        clean = np.asarray(Image.open(path.parent.parent / "clean" / path.name))
        score = partial(psnr, clean=clean, peak=np.ptp(np.quantile(clean, [0.001, 0.999])))
        yield f"{name}/{path.stem}", np.asarray(Image.open(path)), score


def regions():
    """A part of an image, in dB over that part denoised by itself."""
    clean = photograph()
    picture = noisy(clean, 0.06)
    alone = psnr(tl1cli.denoise(picture), clean)
    place = np.s_[800:1184, 500:884]  # across two tiles
    for name, level, sigma in ("quiet", 0.1, 0.008), ("as noisy", 0.5, 0.06):
        page = noisy(np.full((3000, 3000), level), sigma, seed=1)
        page[place] = picture
        lead = psnr(tl1cli.denoise(page)[place], clean) - alone
        yield f"a photograph on a large ground that is {name}", *at_least(lead, -0.5, " dB")

    z, y, x = np.indices((24, 96, 96))
    head = np.hypot(y - 48, x - 48) < 30
    tissue = 0.45 + 0.2 * np.tanh(3 * np.sin(x / 4 + z / 9) * np.sin(y / 3))
    scan = noisy(tissue, 0.02)
    alone = psnr(tl1cli.denoise(scan, mask=head, volume=True)[head], tissue[head])
    air = np.random.default_rng(1).uniform(0, 1, scan.shape)  # as a ratio of two noises gives it
    in_air = tl1cli.denoise(np.where(head, scan, air), volume=True)
    lead = psnr(in_air[head], tissue[head]) - alone
    yield "a head in loud air, as in MP2RAGE", *at_least(lead, -0.5, " dB")


def channels():
    """In dB over the same pixels denoised as grey images."""

    def lead(image, clean, scored=slice(None)):
        apart = tl1cli.denoise(image, channel_axis=-1, rgb=False)
        found = tl1cli.denoise(image, channel_axis=-1)
        scores = [psnr(each[..., scored], clean[..., scored]) for each in (found, apart)]
        return scores[0] - scores[1]

    green = photograph()[..., None] * [0, 1, 0]
    yield (
        "green alone",
        *at_least(lead(noisy(green, np.array([0, 0.06, 0])), green, 1), -0.1, " dB"),
    )
    stains = sorted(data_folder("microscopy/fmd/noisy").glob("Confocal_BPAE_?_1.png"))
    if stains:
        merge = np.dstack([read(path) for path in stains])
        clean = np.dstack([read(path.parent.parent / "clean" / path.name) for path in stains])
        yield "a merge of three real stains", *at_least(lead(merge, clean), -0.1, " dB")

    linear = (data.astronaut()[:256, 100:356] / 255) ** 2.2 + 0.02
    leads = []
    for seed in range(4):
        paths = np.random.default_rng(seed).gamma(30, 1 / 30, (256, 256, 1))
        leads.append(lead(np.float32(linear * paths), linear))
    yield "renders whose colours share their noise, worst of 4", *at_least(min(leads), -0.1, " dB")


def texture():
    for name, frame, score in (*real("sem"), *real("afm")):
        values = np.float32(frame)
        blurs = (ndimage.gaussian_filter(values, width) for width in np.arange(0.4, 2.5, 0.1))
        weights = np.std(np.diff(values)) * np.geomspace(0.1, 4, 20)
        peer = max(map(score, (*blurs, *(denoise_tv_chambolle(values, w) for w in weights))))
        normal, best = (
            score(tl1cli.denoise(frame, method="auto", effort=each)) for each in ("normal", "best")
        )
        yield f"{name}: auto over the best blur or TV", *at_least(normal - peer, -0.3, " dB")
        yield "  --effort best over normal", *at_least(best - normal, 0, " dB")


def specks():
    for name, frame, score in real("neutron"):
        lead = score(tl1cli.denoise(frame, despeckle=True)) - score(ndimage.median_filter(frame, 3))
        yield f"{name}: --despeckle over a 3x3 median", *at_least(lead, 1, " dB")


def steadiness():
    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 12)
    page = Image.new("L", (256, 256), 230)
    for line, top in enumerate(range(0, 256, 13)):
        ImageDraw.Draw(page).text((0, top), (2 * PANGRAM)[3 * line :], font=font, fill=25)
    text = np.asarray(page) / 255
    behind = []
    for frame in (noisy(text, 0.05, seed) for seed in range(12)):
        auto, *each = (
            psnr(tl1cli.denoise(frame, method=method), text)
            for method in ("auto", "tl1", "tl1-patch")
        )
        behind.append(max(each) - auto)
    yield "12 frames of text: auto behind the better method", *at_most(max(behind), 0.01, " dB")

    clean = 25 * photograph()
    counts = np.float32(np.random.default_rng(0).poisson(clean))
    plain, huge = (psnr(tl1cli.denoise(counts * gain) / gain, clean) for gain in (1, 1e20))
    yield "counts times 1e20 behind plain ones", *at_most(plain - huge, 0.01, " dB")


def enlarged():
    clean = photograph(192)
    for factor in 3, 4:

        def enlarge(image, side=192 * factor):
            as_bytes = Image.fromarray(np.uint8(np.rint(255 * image.clip(0, 1))))
            return np.asarray(as_bytes.resize((side, side), Image.Resampling.BICUBIC))

        image = enlarge(noisy(clean, 0.06))
        gain = psnr(tl1cli.denoise(image), enlarge(clean)) - psnr(image, enlarge(clean))
        yield f"gain after a bicubic enlargement by {factor}", *at_least(gain, 4, " dB")


def mosaics():
    """Found by their pattern alone. In dB over their sites denoised as separate images."""
    colours = read(SAMPLES / "coffee.png")[:396] * [0.5, 1, 0.6]  # before the white balance
    sites = np.tile(X_TRANS, (66, 100))
    x_trans = sum(colours[..., index] * (sites == name) for index, name in enumerate("RGB"))

    light = photograph()
    angles = np.tile(np.radians([[90, 45], [135, 0]]), (192, 192))
    polarised = light * (1 + 0.3 * (light > 0.5) * np.cos(2 * angles - 1))
    for name, clean, period in ("X-Trans", x_trans, 6), ("four polarisers", polarised, 2):
        frame = noisy(clean, 0.02)
        apart = np.empty_like(frame)
        for y, x in np.ndindex(period, period):
            apart[y::period, x::period] = tl1cli.denoise(frame[y::period, x::period])
        yield name, *at_least(psnr(tl1cli.denoise(frame), clean) - psnr(apart, clean), -0.1, " dB")


def guides():
    """With --noise-from or --sigma-map."""
    for path in data_folder("fields/ultrasound/noisy").glob("*"):
        frame, second, clean = (
            np.asarray(Image.open(path.parent.parent / folder / path.name))
            for folder in ("noisy", "second", "clean")
        )

        def rms(image, clean=clean):
            return np.sqrt(np.mean(np.square(np.float64(image) - clean)))

        for method in "tl1", "auto":
            blind = rms(tl1cli.denoise(frame, method=method))
            found = rms(tl1cli.denoise(frame, method=method, noise_from=second))
            row = f"ultrasound, {method}: rms (input {rms(frame):.1f}, blind {blind:.1f})"
            yield row, *at_most(found, 8.3 if method == "auto" else round(blind, 1))

    clean = photograph()
    levels = np.broadcast_to(np.linspace(0.01, 0.12, 384), clean.shape)
    frame = noisy(clean, levels)
    blind = psnr(tl1cli.denoise(frame, method="auto"), clean)
    given = {
        "a true map": {"sigma_map": levels},
        "a second exposure at another gain": {"noise_from": 1.5 * noisy(clean, levels, seed=1)},
    }
    for name, guide in given.items():
        lead = psnr(tl1cli.denoise(frame, method="auto", **guide), clean) - blind
        yield f"noise that varies: auto with {name}, over blind", *at_least(lead, -0.05, " dB")


PARTS = (regions, channels, texture, specks, steadiness, enlarged, mosaics, guides)
