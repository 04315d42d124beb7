"""A file's channels by number and by name, as --channels and messages refer to them."""

from collections.abc import Sequence
from typing import NamedTuple

from tl1cli.errors import ImageError

_RGB_NAMES = ("red", "green", "blue")
# A message lists at most this many channels one by one, and otherwise gives their range.
_MAX_LISTED_NUMBERS = 8
_MAX_LISTED_NAMES = 64


class Channels(NamedTuple):
    """The channels of a file, and which of them one of its images holds.

    Channels count from 0: first through the samples of a page, such as R, G and B, and then along
    the file's channel axis. A file with such an axis gives an image for each place along it.
    """

    total: int
    """How many channels the file has."""
    held: range
    """The numbers of those that this image holds."""
    names: tuple[str, ...] = ()
    """A name for each of the file's channels, or none at all."""

    def numbers_of(self, wanted: Sequence[int | str], *, is_rgb: bool) -> set[int]:
        """The numbers of the channels that the user gave by number or by name, in any letter case.

        An RGB file without names has "red", "green" and "blue". Raises ImageError for a channel
        that the file lacks.
        """
        names = self.names
        if not names and is_rgb and self.total == len(_RGB_NAMES):
            names = _RGB_NAMES
        numbers = set()
        for channel in wanted:
            # A name such as "488" counts only if it is no channel's number.
            if isinstance(channel, int) and channel < self.total:
                numbers.add(channel)
                continue
            wanted_name = str(channel).casefold()
            matches = [n for n, name in enumerate(names) if name.casefold() == wanted_name]
            if not matches:
                available = channels_in_words(self.total, names)
                raise ImageError(f"it has no channel {channel!r}, only {available}")
            numbers.update(matches)
        return numbers


def channels_in_words(total: int, names: Sequence[str]) -> str:
    """A file's channels in words for a message, such as "2 channels: 0 (DAPI), 1 (GFP)"."""
    max_listed = _MAX_LISTED_NAMES if names else _MAX_LISTED_NUMBERS
    if total > max_listed:
        listing = f"0 to {total - 1}"
    elif names:
        listing = ", ".join(f"{number} ({name})" for number, name in enumerate(names))
    else:
        listing = ", ".join(str(number) for number in range(total))
    noun = "channel" if total == 1 else "channels"
    return f"{total} {noun}: {listing}"
