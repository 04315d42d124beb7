"""The work of `tl1 tune`."""

import posixpath
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.planning.pairing import References
from tl1cli.batch.running.work import Share, explain
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.settings import Method, Settings
from tl1cli.study.cases import CaseReader, StudyCase
from tl1cli.study.search import Search

Means = tuple[float, float | None]
"""PSNR and SSIM."""


@frozen(kw_only=True)
class Tuned:
    """The best settings, and the mean scores on the whole images that they were tuned on."""

    settings: Settings
    images: int
    scores: dict[str, Means]
    """Of the "noisy" images, the "automatic" parameters and the "tuned" ones."""
    warnings: Sequence[str]


@frozen(kw_only=True)
class TuneRun:
    method: Method
    search: Search
    reader: CaseReader
    noise: float | References
    """The level of the noise to add, or else the noisy images."""

    def run(
        self, images: Sequence[Input], share: Share, on_failure: Callable[[Path, str], None]
    ) -> Tuned:
        """Tunes on the images that can be used, and tells `on_failure` of each other one."""
        usable, excerpts = [], []
        for image in images:
            try:
                pages = [case.excerpt() for case in self._cases(image)]
                for case in pages:
                    self.search.check(case)
            except (ImageError, OSError, MemoryError) as error:
                on_failure(image.path, explain(error))
            else:
                usable.append(image)
                excerpts += pages
        if not usable:
            raise ImageError("no image to tune on, so nothing was written")
        return self._judged(self.search(self.method, excerpts, share), usable, share.threads)

    def _cases(self, image: Input) -> Iterator[StudyCase]:
        if isinstance(self.noise, References):
            return self.reader.paired(image, _noisy_partner(image, self.noise))
        return self.reader.with_noise(image, self.noise)

    def _judged(self, settings: Settings, images: Sequence[Input], threads: int) -> Tuned:
        scores: dict[str, list[Means]] = {"noisy": [], "automatic": [], "tuned": []}
        warnings: list[str] = []
        for image in images:  # read again, so that only one whole image is in memory
            for case in self._cases(image):
                automatic = case.denoise(Settings(method=self.method), threads=threads)
                tuned = case.denoise(settings, threads=threads)
                warnings += tuned.warnings
                results = (case.noisy, automatic.image, tuned.image)
                for pages, result in zip(scores.values(), results, strict=True):
                    pages.append(case.scores(result, self.search.window))
        return Tuned(
            settings=replace(settings, data_range=self.reader.data_range),
            images=len(images),
            scores={name: _means(pages) for name, pages in scores.items()},
            warnings=list(dict.fromkeys(warnings)),
        )


def _noisy_partner(clean: Input, noisy: References) -> Input:
    """Pairs as `tl1 score` does, where a.png also finds the a.noisy.png of `tl1 add-noise`."""
    stem, suffix = posixpath.splitext(clean.name)
    for name in (clean.name, f"{stem}.noisy{suffix}"):
        with suppress(ImageError):
            if (partner := noisy.partner(replace(clean, name=name))).source != clean.source:
                return partner
    raise ImageError(f"{noisy.location} must hold exactly one noisy image named {stem}.*")


def _means(pages: Sequence[Means]) -> Means:
    similarities = [ssim for _, ssim in pages if ssim is not None]
    return fmean(psnr for psnr, _ in pages), fmean(similarities) if similarities else None
