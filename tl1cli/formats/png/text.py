"""PNG's text chunks, and the compressed streams in them and in the colour profile."""

import zlib
from collections.abc import Iterator

from tl1cli.errors import ImageError
from tl1cli.formats.png.chunks import PngChunk

TEXT = (b"tEXt", b"zTXt", b"iTXt")
MAX_INFLATED_BYTES = 256 << 20  # of all the chunks of a file together
_PIECE_BYTES = 1 << 14  # inflates to at most 17 MB


def content_sizes(found: list[PngChunk]) -> list[int | None]:
    """How long the content of each chunk is once inflated; None if it is damaged."""
    sizes: list[int | None] = []
    total = 0
    for chunk in found:
        before = total
        try:
            data, is_compressed = _stored(chunk)
            for piece in _inflated(data) if is_compressed else ():
                if (total := total + len(piece)) > MAX_INFLATED_BYTES:
                    break
            sizes.append(total - before if is_compressed else len(data))
        except (ValueError, IndexError, zlib.error):
            sizes.append(None)
        if total > MAX_INFLATED_BYTES:
            raise ImageError(
                f"its compressed metadata is over the limit of {MAX_INFLATED_BYTES >> 20} MB"
            )
    return sizes


def content(chunk: PngChunk) -> bytes:
    """What follows the keyword: a profile, or text in UTF-8."""
    data, is_compressed = _stored(chunk)
    data = b"".join(_inflated(data)) if is_compressed else data
    return as_utf8(data) if chunk.name in (b"tEXt", b"zTXt") else data


def chunk_of(keyword: bytes, text: bytes) -> PngChunk:
    return PngChunk(b"iTXt", keyword + bytes(5) + as_utf8(text.rstrip(b"\0")))


def as_utf8(text: bytes) -> bytes:
    try:
        return text.decode().encode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()


def _stored(chunk: PngChunk) -> tuple[bytes, bool]:
    """The content as it is stored, and whether that is compressed."""
    if chunk.name not in (*TEXT, b"iCCP"):
        return chunk.data, False
    _keyword, _, rest = chunk.data.partition(b"\0")
    if chunk.name == b"iTXt":
        _language, _translated_keyword, text = rest[2:].split(b"\0", 2)
        return text, bool(rest[0])
    return (rest, False) if chunk.name == b"tEXt" else (rest[1:], True)


def _inflated(data: bytes) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for start in range(0, len(data), _PIECE_BYTES):
        yield inflater.decompress(data[start : start + _PIECE_BYTES])
        if inflater.eof:
            return
    raise ValueError("the zlib stream is incomplete")
