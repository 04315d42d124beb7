"""The quick look for stripes that every run takes. Removing them needs far more to be loaded."""

from typing import Literal, Protocol

from tl1cli.core.penalties import Floats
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
    for box in diagonal(page.shape, (_GLANCE, _GLANCE), 2 if max(page.shape) > 2 * _GLANCE else 1):
        channels = page.read(box)
        grey = channels if len(channels) == 1 else channels.mean(0, keepdims=True)
        found = {way for way in found if _is_plain(banded(turned(grey, way == "horizontal")))}
        if not found:
            return None
    return "auto" if len(found) > 1 else found.pop()


def _is_plain(boxes: Floats) -> bool:
    return Evidence(boxes).plain and not is_text(boxes)


def diagonal(shape: tuple[int, int], size: tuple[int, int], count: int) -> list[Box]:
    """Boxes of at most this size, evenly spread from the top left of a page to its bottom right."""

    def span(side: int, wanted: int, index: int) -> slice:
        middle = (2 * index + 1) * side // (2 * count)
        start = max(min(middle - wanted // 2, side - wanted), 0)
        return slice(start, min(start + wanted, side))

    return [(span(shape[0], size[0], at), span(shape[1], size[1], at)) for at in range(count)]


def turned(image: Floats, is_turned: bool) -> Floats:
    return image.swapaxes(-2, -1) if is_turned else image
