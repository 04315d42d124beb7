"""A small network that reads the noise off an image's features. It never draws a pixel.

Each block has a state. In each residual layer it sees its neighbours, and a summary of the whole
image that is pooled by attention (Ilse, Tomczak and Welling 2018), so that flat places can speak
for textured ones. `python -m fitting` fits the weights, by running this same code on tensors.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

WEIGHTS = Path(__file__).with_name("weights.npy")
TRAITS = ("noisy", "white", "even", "signal_dependent", "rician")
LAYERS = 4

_CELL_WIDTH, _WIDTH, _HEADS = 24, 64, 4
SUMMARY_SHAPE = (_HEADS, _WIDTH)
_EXCLUDED = 30  # off the attention's logit, for a block without a live cell

Array = Any  # of NumPy, or of PyTorch


class Reading(NamedTuple):
    """Of B images. Levels are logarithms, in units of `Norms.level`."""

    levels: Array
    """(B, N, rows, columns, 4): of each cell of the first plane."""
    spectra: Array
    """(B, 2, 2, 64): what to add to that for each frequency; before and after compression, and in
    the first plane and in chroma."""
    traits: Array
    """(B, traits): the log odds of each of `TRAITS`."""
    summaries: Sequence[Array]


def shapes(cell_features: int, block_features: int) -> dict[str, tuple[int, int]]:
    """Of each affine map: its inputs and outputs."""
    summary = _HEADS * _WIDTH
    layer = {
        "attend": (_WIDTH, _HEADS),
        "own": (_WIDTH, _WIDTH),
        "near": (_WIDTH, _WIDTH),
        "far": (summary, _WIDTH),
        "update": (_WIDTH, _WIDTH),
    }
    return {
        "cell": (cell_features, _CELL_WIDTH),
        "merge": (4 * _CELL_WIDTH, _WIDTH),
        "block": (block_features, _WIDTH),
        **{f"{name}{index}": shape for index in range(LAYERS) for name, shape in layer.items()},
        "split": (_WIDTH, _CELL_WIDTH),
        "skip": (_CELL_WIDTH, _CELL_WIDTH),
        "cell_level": (_CELL_WIDTH, 1),
        "block_level": (_WIDTH, 1),
        f"attend{LAYERS}": (_WIDTH, _HEADS),
        "whole": (summary, _WIDTH),
        "spectra": (_WIDTH, 4 * 64),
        "traits": (_WIDTH, len(TRAITS)),
    }


def read(
    weights: Mapping[str, tuple[Array, Array]],
    cells: Array,
    blocks: Array,
    live: Array,
    summaries: Sequence[Array] = (),
    xp: Any = np,
) -> Reading:
    """From the features of (B, N, rows, columns) blocks, and 1 or 0 for whether each is `live`.

    A tile is read with the `summaries` of its image's sample, and then depends on nothing distant.
    """
    grid = count, _, rows, columns = live.shape
    pooled = list(summaries)

    def affine(name: str, inputs: Array) -> Array:
        matrix, bias = weights[name]
        outputs = inputs.reshape(-1, len(matrix)) @ matrix
        outputs += bias
        return outputs

    def rectified(values: Array) -> Array:
        return np.maximum(values, 0, out=values) if xp is np else values.relu()

    def summary(index: int, state: Array) -> Array:
        if index == len(pooled):
            matrix, bias = weights[f"attend{index}"]  # each head gets a row, which reduces fast
            logits = matrix.T @ state.reshape(count, -1, _WIDTH).swapaxes(1, 2)
            logits = logits + (bias[:, None] + _EXCLUDED * (live.reshape(count, 1, -1) - 1))
            shares = xp.exp(logits - xp.amax(logits, 2)[..., None])
            pooled.append(shares @ state.reshape(count, -1, _WIDTH) / shares.sum(2)[..., None])
        return pooled[index]

    down, across = (xp.asarray(_neighbours(length)) for length in (rows, columns))
    encoded = rectified(affine("cell", cells))
    state = affine("merge", encoded) + affine("block", blocks)
    for index in range(LAYERS):
        near = across @ state.reshape(-1, columns, _WIDTH)
        near = down @ near.reshape(-1, rows, columns * _WIDTH)
        mixed = affine(f"own{index}", state).reshape(count, -1, _WIDTH)
        mixed += affine(f"near{index}", near).reshape(count, -1, _WIDTH)
        mixed += affine(f"far{index}", summary(index, state))[:, None]
        state = state + affine(f"update{index}", rectified(mixed))

    decoded = affine("skip", encoded).reshape(-1, 4, _CELL_WIDTH) + affine("split", state)[:, None]
    levels = affine("cell_level", rectified(decoded)).reshape(-1, 4) + affine("block_level", state)
    whole = rectified(affine("whole", summary(LAYERS, state)))
    spectra = affine("spectra", whole).reshape(count, 2, 2, -1)
    return Reading(levels.reshape(*grid, 4), spectra, affine("traits", whole), pooled)


@cache
def fitted(cell_features: int, block_features: int) -> dict[str, tuple[Array, Array]]:
    return unpacked(np.load(WEIGHTS), cell_features, block_features)


def fingerprint() -> str:
    """Of the weights. A stored summary means nothing to other ones."""
    return hashlib.blake2s(np.load(WEIGHTS).tobytes(), digest_size=8).hexdigest()


def unpacked(
    values: Array, cell_features: int, block_features: int
) -> dict[str, tuple[Array, Array]]:
    """The values are each matrix with its bias as a last row, in the order of `shapes`."""
    values, weights = values.astype(np.float32), {}
    for name, (inputs, outputs) in shapes(cell_features, block_features).items():
        own, values = np.split(values, [(inputs + 1) * outputs])
        weights[name] = own[:-outputs].reshape(inputs, outputs), own[-outputs:]
    return weights


@lru_cache(4)
def _neighbours(length: int) -> Array:
    """A product with this takes the mean of each three in a row."""
    near = sum(np.eye(length, k=shift, dtype=np.float32) for shift in (-1, 0, 1))
    return near / np.sum(near, axis=1, keepdims=True)
