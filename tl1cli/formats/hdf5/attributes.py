"""Attributes as text or as numbers, in whichever of HDF5's many ways they are stored."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray


def texts(node: h5py.HLObject, key: str) -> list[str]:
    """Empty if there is no such attribute."""
    values = np.ravel(node.attrs.get(key, ()))
    return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]


def text(node: h5py.HLObject, key: str) -> str:
    """Also of one that is stored as an array of characters, as all are in Imaris's files."""
    values = np.ravel(node.attrs.get(key, ()))
    if values.dtype == "S1":  # joined first, since a letter may take several bytes
        return values.tobytes().rstrip(b"\0").decode(errors="replace")
    return "".join(texts(node, key))


def numbers(node: h5py.HLObject, key: str) -> NDArray[Any]:
    """Empty if there is no such attribute, or if it holds neither numbers nor one as text."""
    values = np.ravel(node.attrs.get(key, ()))
    if values.dtype.kind in "uif":
        return values
    try:
        return np.array([float(text(node, key))])
    except ValueError:
        return np.empty(0)
