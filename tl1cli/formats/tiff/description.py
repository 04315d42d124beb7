"""The ImageDescription tag, in which ImageJ, OME and tifffile say how pages form a stack."""

import json
import math
import re
from typing import Any

import numpy as np

IMAGEJ, OME, SHAPED = "ImageJ", "OME", "tifffile"
_OME_FLOATS = {"float32": "float", "float64": "double"}


def dialect_of(text: bytes) -> str | None:
    if text.startswith((b"ImageJ=", b"SCIFIO=")):
        return IMAGEJ
    if text.rstrip().endswith(b"OME>"):
        return OME
    return SHAPED if _shaped(text) else None


def headless_planes(text: bytes, plane_samples: int, *, alone: bool) -> int:
    """How many planes lie back to back under this directory, which may be `alone` in its file."""
    if alone and dialect_of(text) == IMAGEJ and (match := re.search(rb"\nimages=(\d+)", text)):
        return max(1, int(match[1]))
    if (shaped := _shaped(text)).get("truncated"):
        return max(1, int(math.prod(shaped["shape"])) // plane_samples)
    return 1


def updated(text: bytes, *, new_type: np.dtype[Any] | None, palette_became_rgb: bool) -> bytes:
    """The description of the output, which has a new name and a directory for each plane."""
    dialect = dialect_of(text)
    if dialect == OME:
        return _updated_ome(text, new_type)
    if dialect == IMAGEJ and new_type is not None:  # display range and calibration of the old type
        return re.sub(rb"(?m)^(min|max|cf|c\d|vunit)=.*\n?", b"", text)
    shaped = _shaped(text)
    if shaped and (shaped.pop("truncated", False) or palette_became_rgb):
        if palette_became_rgb:
            shaped["shape"].append(3)
            if isinstance(shaped.get("axes"), str):
                shaped["axes"] += "S"
        return json.dumps(shaped).encode()
    return text


def _updated_ome(text: bytes, new_type: np.dtype[Any] | None) -> bytes:
    # Planes that name their own file would send a reader back to the noisy one.
    if own := re.search(rb'<(?:\w+:)?OME\b[^>]*\sUUID="([^"]+)"', text):
        link = re.compile(rb"<(?:\w+:)?UUID\b[^>]*>\s*([^<\s]*)\s*</(?:\w+:)?UUID>")
        if set(link.findall(text)) == {own[1]}:
            text = link.sub(b"", text)
    if new_type is not None:
        name = _OME_FLOATS.get(new_type.name, new_type.name).encode()
        text = re.sub(rb'(<(?:\w+:)?Pixels\b[^>]*\s(?:Pixel)?Type=")\w+', rb"\g<1>" + name, text)
        text = re.sub(rb'\sSignificantBits="\d+"', b"", text)
    return text


def _shaped(text: bytes) -> dict[str, Any]:
    """tifffile's JSON description, or nothing if this is some other text."""
    try:
        parsed = json.loads(text) if text.startswith(b"{") else {}
    except ValueError:
        return {}
    shape = parsed.get("shape")
    return parsed if isinstance(shape, list) and all(isinstance(n, int) for n in shape) else {}
