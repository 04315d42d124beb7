"""The quick look for stripes that every run takes. Removing them needs far more to be loaded."""

from typing import Literal, Protocol

from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import diagonal_boxes
from tl1cli.noise.striping import Evidence, banded, is_text

Direction = Literal["auto", "vertical", "horizontal", "rings"]
Box = tuple[slice, slice]

STRAIGHT: tuple[Direction, ...] = ("vertical", "horizontal")
_GLANCE = 512  # the side of the box that `plain_stripes` reads


class Page(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...

    def read(self, box: Box) -> Floats: ...


def plain_stripes(page: Page) -> Direction | None:
    """A quick look: the direction to remove stripes in, if they are unmistakable."""
    found = set(STRAIGHT)
    count = 2 if max(page.shape) > 2 * _GLANCE else 1
    for box in diagonal_boxes(page.shape, (_GLANCE, _GLANCE), count):
        channels = page.read(box)
        grey = channels if len(channels) == 1 else channels.mean(0, keepdims=True)
        found = {way for way in found if _is_plain(banded(turned(grey, way == "horizontal")))}
        if not found:
            return None
    return "auto" if len(found) > 1 else found.pop()


def _is_plain(boxes: Floats) -> bool:
    return Evidence(boxes).plain and not is_text(boxes)


def turned(image: Floats, is_turned: bool) -> Floats:
    return image.swapaxes(-2, -1) if is_turned else image
