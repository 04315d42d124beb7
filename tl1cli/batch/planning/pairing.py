"""Pairs images with their references, masks or guides."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from tl1cli.batch.planning.inputs import STDIO, Input, find_images
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import Dataset, split_suffix

_OUR_TAGS = re.compile(r"(\.(noisy|denoised|deblurred|inpainted|upscaled))+$")
_MAP_TAG = re.compile(r"(\.denoised)?\.noise$")


class References:
    """A file that serves every image, or a folder with one for each. `role` is their name."""

    def __init__(
        self,
        location: Path,
        *,
        exclude: Iterable[Path] = (),
        role: str = "reference",
        dataset: str | None = None,
        takes_pdfs: bool = False,
    ) -> None:
        if str(location) == STDIO:
            raise UsageError(f"a {role} cannot come from standard input; name a file or folder")
        self.location = location
        self.role = role
        own = Dataset.of_partner(dataset)
        found = find_images([str(location)], exclude=exclude, dataset=own, takes_pdfs=takes_pdfs)
        self.passed_over = found.others
        candidates = _candidates(found.images, role)
        self.images = [image for _, image in candidates]
        self._by_stem = defaultdict(list)
        for stem, image in candidates:
            self._by_stem[stem].append(image)
        self._by_name = {image.name: image for image in self.images}
        for stem, images in list(self._by_stem.items()):
            originals = [image for image in images if image.lies_beside_exports]
            self._by_stem[stem] = [image for image in images if image not in originals] or originals
            for image in originals:  # for a.nd2.ome.tif
                self._by_stem.setdefault(image.name, [image])

    def partner(self, image: Input) -> Input:
        """The reference with the same relative path, or else the same without the extension.

        Last, the tags that our own outputs get are ignored: a.noisy.png pairs with a.png.
        """
        if self.images[0].folder is None:
            return self.images[0]
        if image.name in self._by_name:
            return self._by_name[image.name]
        stem = _stem(image.name)
        untagged = _OUR_TAGS.sub("", stem)
        keys = (image.name, stem) if image.lies_beside_exports else (stem, image.name)
        for key in (*keys, untagged):
            match self._by_stem.get(key, []):
                case [only]:
                    return only
                case [first, second, *_]:
                    both = f"both {first.path} and {second.path}"
                    raise ImageError(f"{both} could be its {self.role}")
        raise ImageError(f"no {self.role} named {stem}.* in {self.location}")

    def partner_or_fault(self, image: Input) -> Input:
        """Like `partner`, but the error waits until the reference is read."""
        try:
            return self.partner(image)
        except ImageError as error:
            return Input(Path(), "", "", b"", fault=str(error))

    def is_unpaired_noise_map(self, image: Input) -> bool:
        """Whether it was found in a folder, is named as --noise-map names its maps, and has no
        reference of its own.
        """
        if image.folder is None or not _MAP_TAG.search(_stem(image.name)):
            return False
        one_serves_all = self.images[0].folder is None
        return one_serves_all or self.partner_or_fault(image).fault is not None


def _candidates(images: Iterable[Input], role: str) -> list[tuple[str, Input]]:
    """The files that may serve in this role, each after the stem of the image it belongs to."""
    every = [(_stem(image.name), image) for image in images]
    # The maps of --noise-map lie beside outputs, which have the very names of their inputs.
    maps = [(_MAP_TAG.sub("", stem), image) for stem, image in every if _MAP_TAG.search(stem)]
    return maps if role == "sigma map" and maps else every


def _stem(name: str) -> str:
    return split_suffix(name)[0]
