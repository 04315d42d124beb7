"""A file's channels, by number and by name."""

from collections.abc import Sequence
from typing import NamedTuple

from tl1cli.errors import ImageError

_RGB = ("red", "green", "blue")
_MOST_NUMBERS = 8  # in a message
_MOST_NAMES = 64


class Channels(NamedTuple):
    """They count from 0: through a page's own samples, and then along the file's channel axis."""

    total: int
    held: range
    """Those that one image holds. A file with a channel axis gives an image for each."""
    names: tuple[str, ...] = ()
    """One for each of the file's channels, or none."""

    def numbers_of(self, wanted: Sequence[int | str], *, is_rgb: bool) -> set[int]:
        """The channels that these numbers and names stand for. Case does not matter in a name."""
        names = self.names or (_RGB if is_rgb and self.total == len(_RGB) else ())
        numbers = set()
        for each in wanted:
            found = [n for n, name in enumerate(names) if name.casefold() == str(each).casefold()]
            if isinstance(each, int) and each < self.total:
                found = [each]  # a name such as "488" counts only if it is no channel's number
            if not found:
                raise ImageError(f"it has no channel {each!r}, only {listed(self.total, names)}")
            numbers.update(found)
        return numbers


def listed(total: int, names: Sequence[str]) -> str:
    """Channels in a message, such as "2 channels: 0 (DAPI), 1 (GFP)"."""
    each = [f"{number} ({name})" for number, name in enumerate(names)] or map(str, range(total))
    most = _MOST_NAMES if names else _MOST_NUMBERS
    shown = ", ".join(each) if total <= most else f"0 to {total - 1}"
    return f"{total} channel{'' if total == 1 else 's'}: {shown}"
