"""The files of --noise-from and --sigma-map, which give each page a guide to its noise."""

from dataclasses import replace

import numpy as np

from tl1cli.batch.planning.inputs import Input, identity
from tl1cli.engine.guide import of_page
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile, Page
from tl1cli.settings import Guide
from tl1cli.tasks.companions import Companion
from tl1cli.tasks.noise_map import real_step


class Guides(Companion):
    """A second exposure has a page for each of the image's. A map may serve several."""

    def __init__(
        self, kind: Guide, guide: Input, image: Input, file: ImageFile, max_pixels: int
    ) -> None:
        if guide.file and image.file and identity(guide.file) == identity(image.file):
            raise ImageError(f"it cannot be its own {kind}")
        super().__init__(kind, guide, file, max_pixels, repeats=kind == "sigma map")
        self._kind = kind

    def added_to(self, index: int, page: Page) -> Page:
        with self.naming_it():
            own = self.page(index)
            if page.colour_under_alpha:
                own = own.with_alpha_as_data()
            # A map holds levels, not brightnesses, and a second exposure's gain may be negative.
            own = replace(own, min_is_white=False).displayed()
            values = own.pixels.astype(np.result_type(own.pixels, np.float32))
            if own.visible is not None:
                values[~own.visible] = np.nan
            values = np.atleast_3d(page.as_stored(values))
            values = of_page(self._kind, values, np.atleast_3d(page.pixels).shape)
        if self._kind == "sigma map":  # a second exposure's gain is fitted anyway
            values = values / np.atleast_3d(real_step(page)).astype(values.dtype)
        return replace(page, guide=(self._kind, values))
