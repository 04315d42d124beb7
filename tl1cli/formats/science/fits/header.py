"""A header as the cards that it was read as, and the checksums of the FITS standard, appendix J.

astropy mends or refuses a card that breaks a rule when it writes one. Here it only parses single
cards and makes new ones, so every card that is not changed is copied byte for byte.
"""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from tl1cli.errors import ImageError

BLOCK = 2880  # bytes; headers and data are padded to a multiple
_CARD = 80
_ALL_ONES = 0xFFFFFFFF


class FitsHeader:
    """A FITS header, kept as the 80-column cards that it was read as."""

    def __init__(self, content: bytes) -> None:
        text = content.decode("latin-1")
        cards = (text[start : start + _CARD] for start in range(0, len(text), _CARD))
        self.cards = list(takewhile(lambda card: _keyword(card) != "END", cards))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(map(_keyword, self.cards)))

    def __bytes__(self) -> bytes:
        text = "".join(self.cards) + "END".ljust(_CARD)
        return (text + " " * (-len(text) % BLOCK)).encode("latin-1")

    def __setitem__(self, key: str, value: object) -> None:
        """In place, with the old comment if that fits."""
        new = fits.Card(key, value).image
        if isinstance(value, float):  # astropy would drop digits to fit 20 columns
            new = f"{key:8}= {repr(float(value)).upper():>20}".ljust(_CARD)
        places = [index for index, card in enumerate(self.cards) if _keyword(card) == key]
        for index in places:
            comment = re.search(r"^[^'/]*(?:'.*'\s*)?/(.*)", self.cards[index])
            both = f"{new.rstrip():30} /{comment[1].rstrip()}" if comment else new
            self.cards[index] = both[:_CARD].ljust(_CARD)
        if not places:
            self.cards.append(new)

    def matching(self, pattern: str | re.Pattern[str]) -> list[str]:
        return [key for key in self if re.fullmatch(pattern, key)]

    def get(self, key: str, default: Any = None) -> Any:
        """The value, or `default` if there is none or it cannot be parsed."""
        card = next((card for card in self.cards if _keyword(card) == key), None)
        try:
            value = card and fits.Card.fromstring(re.sub("[^ -~]", "?", card)).value
        except (fits.VerifyError, ValueError):
            return default
        return value if isinstance(value, str | int | float) else default

    def text(self, key: str) -> str:
        """In capitals, to be compared."""
        return str(self.get(key, "")).strip().upper()

    def number(self, key: str, default: float) -> Any:
        """For a card that matters, where a value that is no number must not pass for `default`."""
        value = self.get(key)
        if key in self and not isinstance(value, int | float):
            raise ImageError(f"its {key} card is needed, but does not hold a number")
        return default if value is None else value

    def scale(self, key: str, factor: float) -> None:
        """A card that holds no number stays, since no program can make use of it."""
        if factor != 1 and isinstance(value := self.get(key), int | float):
            self[key] = value * factor

    def remove(self, pattern: str) -> bool:
        """Whether any keyword matched."""
        count = len(self.cards)
        self.cards = [card for card in self.cards if not re.fullmatch(pattern, _keyword(card))]
        return len(self.cards) < count

    def add_history(self, text: str) -> None:
        image = fits.Card("HISTORY", re.sub("[^ -~]", "?", text)).image
        self.cards += FitsHeader(image.encode()).cards


def _keyword(card: str) -> str:
    return card[:8].partition("=")[0].strip(" \0").upper()


def write_unit(stream: BinaryIO, header: FitsHeader, pieces: Iterable[tuple[int, bytes]]) -> None:
    """Appends a header and its data, which come as pieces with their offsets, in any order."""
    header["CHECKSUM"] = "0" * 16
    header["DATASUM"] = "0"
    start = stream.tell()
    data_start = start + stream.write(bytes(header))  # again at the end, with the sums
    total = 0
    for offset, data in pieces:
        stream.seek(data_start + offset)
        stream.write(data)
        total += _sum_of_words(bytes(offset % 4) + data)
    end = stream.seek(0, io.SEEK_END)
    end += stream.write(bytes(-end % BLOCK))
    header["DATASUM"] = str(_carried(total))
    total += _sum_of_words(bytes(header))
    header["CHECKSUM"] = _as_text(_ALL_ONES - _carried(total))
    stream.seek(start)
    stream.write(bytes(header))
    stream.seek(end)


def _sum_of_words(data: bytes) -> int:
    return int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))


def _carried(total: int) -> int:
    """In ones' complement, what overflows 32 bits is added at the low end."""
    return total and (total - 1) % _ALL_ONES + 1


def _as_text(value: int) -> str:
    """Sixteen letters and digits that add `value` to the sum when they replace zeros."""
    columns = []
    for byte in value.to_bytes(4, "big"):
        quarter, rest = divmod(byte, 4)
        codes = [ord("0") + quarter + extra for extra in (rest, 0, 0, 0)]
        for i in (0, 2):
            while not bytes(codes[i : i + 2]).isalnum():
                codes[i : i + 2] = codes[i] + 1, codes[i + 1] - 1
        columns.append(codes)
    text = "".join(chr(code) for word in zip(*columns, strict=True) for code in word)
    return text[-1] + text[:-1]  # the card's value starts one byte before a word does
