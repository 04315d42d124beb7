"""A small neural network that predicts the noise from an image's features. It outputs no image.

The image is a grid of blocks, each of 2x2 cells of 8x8 pixels, and features.py describes both.

1. Encode. The features of a block and of its four cells become the block's state, of 64 numbers.
2. Mix. In each of four residual layers, a block sees its own state, the mean state of the 3x3
   blocks around it, and a summary of the whole image. The summary is pooled by attention (Ilse,
   Tomczak and Welling 2018), so that smooth places can tell the noise of textured ones.
3. Decode. The states give a noise level for each cell. A last summary gives the image's noise
   spectra and the odds of its `TRAITS`.

The same code runs on NumPy arrays to predict, and on PyTorch tensors when `python -m fitting` fits
the weights. Shapes: B images, each of N windows, each of rows x columns blocks. A noise level, or
sigma, is a standard deviation. The first plane is luma, or grey.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tl1cli.noise.cell_grid import AREA, CELLS_PER_BLOCK

WEIGHTS = Path(__file__).with_name("weights.npy")
TRAITS = ("noisy", "white", "even", "signal_dependent", "rician")
"""The questions that the network answers: whether there is noise, and whether it is white, has one
level everywhere, grows with brightness, or is that of magnitude MRI."""

# The sizes that the weights were fitted for.
LAYERS = 4
_CELL_WIDTH = 24  # numbers that encode a cell
_STATE_WIDTH = 64  # numbers in a block's state
_HEADS = 4  # of attention; each pools the states by its own weights
SUMMARY_SHAPE = (_HEADS, _STATE_WIDTH)

# Taken off the attention logit of a block that cannot show noise. Its weight falls by e^-30.
_MASK_PENALTY = 30

Array = Any  # of NumPy, or of PyTorch
Weights = Mapping[str, tuple[Array, Array]]
"""The (inputs, outputs) matrix and the (outputs,) bias of each affine map, by its name."""


class Prediction(NamedTuple):
    """What the network says about B images."""

    log_levels: Array
    """(B, N, rows, columns, 4): log(sigma / typical) for each cell of the first plane, where
    typical is the size of the image's fine detail, to which its features are relative."""
    log_spectra: Array
    """(B, 2, 2, 64): log(the noise's standard deviation at each DCT frequency / sigma). Axis 1 is
    before and after any compression; axis 2 is the first plane, and chroma."""
    log_odds: Array
    """(B, 5): the log odds of each of `TRAITS`."""
    summaries: Sequence[Array]
    """The (B, heads, state width) summary that each layer saw, and the last one."""


def shapes(cell_features: int, block_features: int) -> dict[str, tuple[int, int]]:
    """The (inputs, outputs) of each affine map by its name, in the order of the weights file."""
    summary_width = _HEADS * _STATE_WIDTH
    sizes = {
        "cell": (cell_features, _CELL_WIDTH),
        "merge": (CELLS_PER_BLOCK * _CELL_WIDTH, _STATE_WIDTH),
        "block": (block_features, _STATE_WIDTH),
    }
    for layer in range(LAYERS):
        sizes[f"attend{layer}"] = (_STATE_WIDTH, _HEADS)
        sizes[f"own{layer}"] = (_STATE_WIDTH, _STATE_WIDTH)
        sizes[f"near{layer}"] = (_STATE_WIDTH, _STATE_WIDTH)
        sizes[f"far{layer}"] = (summary_width, _STATE_WIDTH)
        sizes[f"update{layer}"] = (_STATE_WIDTH, _STATE_WIDTH)
    return sizes | {
        "split": (_STATE_WIDTH, _CELL_WIDTH),
        "skip": (_CELL_WIDTH, _CELL_WIDTH),
        "cell_level": (_CELL_WIDTH, 1),
        "block_level": (_STATE_WIDTH, 1),
        f"attend{LAYERS}": (_STATE_WIDTH, _HEADS),
        "whole": (summary_width, _STATE_WIDTH),
        "spectra": (_STATE_WIDTH, 2 * 2 * AREA),
        "traits": (_STATE_WIDTH, len(TRAITS)),
    }


def forward(
    weights: Weights,
    cells: Array,
    blocks: Array,
    live: Array,
    summaries: Sequence[Array] = (),
    xp: Any = np,
) -> Prediction:
    """The network's forward pass, from the features of the `cells` and of the `blocks`.

    `live` is (B, N, rows, columns), with 1 for a block that can show noise and 0 for one that is
    constant or mostly NaN. `cells` is (..., 4, cell features) and `blocks` is (..., block
    features), with the blocks in the order of `live`. `xp` is numpy or torch.

    Given `summaries` are used in place of the image's own. A tile is read with those of the whole
    image's sample, so that a cell's level depends only on the blocks near it.
    """
    network = _ForwardPass(weights, live, list(summaries), xp)

    cell_codes = network.relu(network.affine("cell", cells))
    # "merge" reads the codes of a block's four cells as one row.
    state = network.affine("merge", cell_codes) + network.affine("block", blocks)
    for layer in range(LAYERS):
        state = state + network.update(layer, state)

    levels = network.log_levels(cell_codes, state)
    image_code = network.relu(network.affine("whole", network.summary(LAYERS, state)))
    # (B, before or after compression, first plane or chroma, DCT frequency)
    spectra = network.affine("spectra", image_code).reshape(len(live), 2, 2, AREA)
    traits = network.affine("traits", image_code)
    return Prediction(levels, spectra, traits, network.summaries)


class _ForwardPass(NamedTuple):
    """The steps of `forward`. A `state` is (blocks, 64), with all images' blocks in one axis."""

    weights: Weights
    live: Array
    summaries: list[Array]
    """Those that were given, or that have been pooled so far."""
    xp: Any

    def affine(self, name: str, inputs: Array) -> Array:
        """inputs @ matrix + bias, after regrouping the inputs into rows of the matrix's length."""
        matrix, bias = self.weights[name]
        outputs = inputs.reshape(-1, len(matrix)) @ matrix
        outputs += bias
        return outputs

    def relu(self, values: Array) -> Array:
        """max(values, 0). A NumPy array is overwritten, for speed."""
        if self.xp is np:
            return np.maximum(values, 0, out=values)
        return values.relu()

    def update(self, layer: int, state: Array) -> Array:
        """What one residual layer adds to the state, by four of its affine maps:

        update(relu(own(state) + near(mean of 3x3 states) + far(summary of the image)))
        """
        by_image = (len(self.live), -1, _STATE_WIDTH)
        neighbourhood = self.neighbourhood_mean(state)
        mixed = self.affine(f"own{layer}", state).reshape(by_image)
        mixed += self.affine(f"near{layer}", neighbourhood).reshape(by_image)
        mixed += self.affine(f"far{layer}", self.summary(layer, state))[:, None]
        return self.affine(f"update{layer}", self.relu(mixed))

    def neighbourhood_mean(self, state: Array) -> Array:
        """The mean state of the 3x3 blocks around each block, as far as they lie in its window.

        The result is (B N, rows, columns x 64), which is the order of `state` in another shape.
        """
        _, _, rows, columns = self.live.shape
        mean_down = self.xp.asarray(_moving_average_matrix(rows))
        mean_across = self.xp.asarray(_moving_average_matrix(columns))
        # (B N rows, columns, 64)
        averaged_across = mean_across @ state.reshape(-1, columns, _STATE_WIDTH)
        return mean_down @ averaged_across.reshape(-1, rows, columns * _STATE_WIDTH)

    def summary(self, layer: int, state: Array) -> Array:
        """The (B, heads, 64) summary for this layer: the given one, or else one pooled and kept."""
        if layer == len(self.summaries):
            self.summaries.append(self.attention_pool(layer, state))
        return self.summaries[layer]

    def attention_pool(self, layer: int, state: Array) -> Array:
        """A weighted mean of each image's states for each head, as (B, heads, 64).

        The weights are the softmax of attend(state) over the image's live blocks.
        """
        images = len(self.live)
        by_image = (images, -1, _STATE_WIDTH)
        matrix, bias = self.weights[f"attend{layer}"]
        # The logits are (B, heads, blocks), since sums along the last axis are the fastest.
        logits = matrix.T @ state.reshape(by_image).swapaxes(1, 2)
        mask = _MASK_PENALTY * (self.live.reshape(images, 1, -1) - 1)  # 0 for a live block
        logits = logits + (bias[:, None] + mask)
        attention = self.xp.exp(logits - self.xp.amax(logits, 2)[..., None])
        return attention @ state.reshape(by_image) / attention.sum(2)[..., None]

    def log_levels(self, cell_codes: Array, state: Array) -> Array:
        """The (B, N, rows, columns, 4) log noise levels: a term for the cell, plus its block's.

        level = cell_level(relu(skip(cell's code) + split(state))) + block_level(state)
        """
        # (blocks, 4, cell width), and (blocks, 1, cell width) from the block.
        from_cell = self.affine("skip", cell_codes).reshape(-1, CELLS_PER_BLOCK, _CELL_WIDTH)
        from_block = self.affine("split", state)[:, None]
        decoded = self.relu(from_cell + from_block)
        of_cell = self.affine("cell_level", decoded).reshape(-1, CELLS_PER_BLOCK)
        of_block = self.affine("block_level", state)
        return (of_cell + of_block).reshape(*self.live.shape, CELLS_PER_BLOCK)


@lru_cache(4)
def _moving_average_matrix(length: int) -> Array:
    """The square matrix that averages each item with its two neighbours, or with one at an end."""
    is_near = sum(np.eye(length, k=shift, dtype=np.float32) for shift in (-1, 0, 1))
    return is_near / np.sum(is_near, axis=1, keepdims=True)


@cache
def fitted_weights(cell_features: int, block_features: int) -> Weights:
    """The weights that ship with the package, for these numbers of features."""
    return unpacked(np.load(WEIGHTS), cell_features, block_features)


def fingerprint() -> str:
    """A hash of the shipped weights. A summary in a parameter file means nothing to other ones."""
    return hashlib.blake2s(np.load(WEIGHTS).tobytes(), digest_size=8).hexdigest()


def unpacked(values: Array, cell_features: int, block_features: int) -> Weights:
    """Splits the flat array of a weights file into the float32 matrix and bias of each map.

    The file holds the maps in the order of `shapes`: each matrix row by row, and then its bias.
    """
    remaining = values.astype(np.float32)
    weights = {}
    for name, (inputs, outputs) in shapes(cell_features, block_features).items():
        matrix_end = inputs * outputs
        bias_end = matrix_end + outputs
        matrix, bias, remaining = np.split(remaining, [matrix_end, bias_end])
        weights[name] = matrix.reshape(inputs, outputs), bias
    return weights
