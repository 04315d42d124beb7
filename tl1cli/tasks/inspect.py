"""What `tl1 inspect` finds out about one file."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from tl1cli import engine
from tl1cli.batch.job import Outcome
from tl1cli.batch.planning.inputs import STDIO, Input
from tl1cli.batch.records.shell import quoted
from tl1cli.batch.records.table import Row
from tl1cli.batch.running.work import Share
from tl1cli.engine import sampler
from tl1cli.engine.destriping import ImagePage
from tl1cli.engine.planner import noise_samples
from tl1cli.formats import DEFAULT_MAX_PIXELS, ImageFile, Page, Series
from tl1cli.frozen import frozen
from tl1cli.noise.description import describe
from tl1cli.noise.rician import has_rician_floor
from tl1cli.pixels.order import are_separate_items
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.stored import is_number
from tl1cli.quality import doubts
from tl1cli.settings import Settings
from tl1cli.stages import despeckle
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction
from tl1cli.tasks.documents import options_for
from tl1cli.tasks.noise_map import real_step
from tl1cli.tasks.series import Hints
from tl1cli.tasks.sources import PageSet, image_of, image_of_page

COLUMNS = (
    *("file", "status", "format", "width", "height", "pages", "axes", "shape", "colour", "type"),
    *("min", "max", "noise", "sigma", "unchanged", "command", "error", "level", "noise_model"),
)
_FEWEST_SLICES = 4  # for which --volume is worth its time


@frozen(kw_only=True)
class InspectTask:
    data_range: float | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS

    def __call__(self, image: Input, share: Share) -> Outcome:
        with image.open(self.max_pixels) as file:
            series = file.series[0]
            extremes = []
            shapes = set()
            for index, page in enumerate(file.pages()):
                extremes += _extremes(page)
                shapes.add((page.pixels.shape, page.pixels.dtype))
                share.progress(index / file.page_count)
            stack = series.stacks()[0]
            page = file.page(stack[len(stack) // 2])
            noise, options, hints = self._noise(file, page)
            is_stack = len(stack) >= _FEWEST_SLICES and len(shapes) == 1
            if noise["sigma"]:
                options = _joining(file, options, is_stack=is_stack and not series.is_volume)
            if way := obvious_stripe_direction(ImagePage(image_of_page(page))):
                options += ["--destripe", way]
            options += options_for(page)
            row: Row = {"file": image.label, "status": "ok", "format": file.format}
            row |= {"pages": file.page_count, **_layout(series, page), **noise}
            row |= {"min": min(extremes, default=None), "max": max(extremes, default=None)}
            if noise["sigma"] or options:
                options += self._given_options()
                options += ["--dataset", quoted(image.dataset.path)] if image.dataset else []
                name = STDIO if isinstance(image.source, bytes) else as_file(str(image.path))
                row |= {"options": " ".join(options), "command": command([name], options)}
            row["path"] = str(image.path)
            return Outcome(row, [*file.warnings, *hints])

    def _noise(self, file: ImageFile, page: Page) -> tuple[Row, list[str], list[str]]:
        """As `tl1 denoise` finds it in the first noisy channel, with its options and hints."""
        settings = Settings(data_range=self.data_range, volume=False)
        plan = engine.plan(image_of(file, PageSet.all_of(file.series[0])[0]), settings)
        noise = plan.main_part.noise
        assert noise
        samples = noise_samples(image_of_page(page), settings)
        sample = next((each for each in samples if each.spread), samples[0])
        may_ring = page.jpeg and page.jpeg.is_coarse  # ringing looks like specks
        hints = (
            [despeckle.SPECKS_WARNING]
            if not may_ring and despeckle.has_specks(sample, noise)
            else []
        )
        options = doubts.TRY_AUTO.split() if doubts.auto_would_help(plan) else []
        if hints and file.format != "fits":  # where they are likely to be stars
            options.append("--despeckle")
        if noise.sigma and _is_magnitude_mri(file, page, sample):
            options += ["--noise", "rician"]
        sigma = float(noise.sigma)
        span = Scale.of(page.pixels, self.data_range or page.full_scale).span
        level = sigma * span * float(np.mean(real_step(page)))
        row: Row = {"noise": None, "sigma": sigma, "level": level, "unchanged": noise.why_none}
        if sigma:
            row |= {"noise": noise.kind, "noise_model": describe(noise)}
        return row, options, hints

    def _given_options(self) -> list[str]:
        words = ["--data-range", f"{self.data_range:.15g}"] if self.data_range else []
        if self.max_pixels != DEFAULT_MAX_PIXELS:
            words += ["--max-pixels", str(self.max_pixels)]
        return words


def _joining(file: ImageFile, options: list[str], *, is_stack: bool) -> list[str]:
    """With the flag that lets the pages learn from each other, if they can."""
    series = file.series[0]
    image = partial(image_of, file)
    if suggestion := Hints.of(series, Settings(), image).suggestion:
        return [
            *suggestion.split(),
            *(word for word in options if word not in doubts.TRY_AUTO.split()),
        ]
    if not is_stack:
        return options
    boxes = sampler.without_blanks(sampler.of_volume(image(PageSet.all_of(series)[0])))
    return options if are_separate_items([box.pixels for box in boxes]) else [*options, "--volume"]


def _is_magnitude_mri(file: ImageFile, page: Page, sample: Sample) -> bool:
    """DICOM says whether it is MRI; in other files the air has to show it."""
    if page.colour != "grey" or min(_extremes(page.plain()), default=0) < 0:
        return False
    if file.format == "dicom":
        return bool(page.metadata.native.get("Modality") == "MR")
    return has_rician_floor(sample, is_medical_format=file.format == "nifti")


def command(inputs: Iterable[str], options: Sequence[str]) -> str:
    """One line for a POSIX shell."""
    return " ".join(["tl1", "denoise", *map(quoted, inputs), *options])


def as_file(path: str) -> str:
    """Spelled so that it is taken neither for an option nor for standard input."""
    return f"./{path}" if path.startswith("-") else path


def _layout(series: Series, page: Page) -> Row:
    height, width = page.pixels.shape[:2]
    samples = page.channels + (page.alpha is not None)
    stacked = [pair for pair in zip(series.axes, series.shape, strict=True) if pair[1] > 1]
    axes = [*stacked, ("Y", height), ("X", width), *([("S", samples)] if samples > 1 else [])]
    return {
        "width": width,
        "height": height,
        "axes": "".join(name for name, _ in axes),
        "shape": "x".join(str(length) for _, length in axes),
        "colour": page.colour + ("" if page.alpha is None else "+alpha"),
        "type": page.pixels.dtype.name,
    }


def _extremes(page: Page) -> list[float]:
    """The lowest and highest stored value, without hidden pixels and gaps."""
    visible = page.visible
    found = []
    for rows in page.strips():
        values = page.pixels[rows] if visible is None else page.pixels[rows][visible[rows]]
        if values.dtype.kind == "f":
            values = values[is_number(values)]
        found += [values.min().item(), values.max().item()] if values.size else []
    return [min(found), max(found)] if found else []
