"""Hold-out validation: two solvers are compared on a harder problem whose answer is known.

Denoising compares methods by Stein's unbiased risk estimate (SURE). That sees only the error which
passes through the operator, and none in a hole, so restoration chooses this way instead.

A *block* is a piece of the image. Its `channels` are its planes (grey, or luma and chroma), and its
`weights` those of its pixels in the data term, with 0 where a pixel is unknown.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.pixels.block import Block
from tl1cli.stages import Stage
from tl1cli.stages.fill import fill_smoothly

# Both are set by judgement.
_HELD_OUT_SHARE = 0.1  # of the known pixels: few, so that the problem stays much the same
_GIVE_UP_RATIO = 1.04  # of two errors: a solver that is so far behind is not tried further

Solve = Callable[[Block], Floats]
"""From a block with an operator to its restored planes."""


class Validation(NamedTuple):
    """A problem whose answer is known."""

    problem: Block
    error: Callable[[Floats], float]
    """From the planes that a solver returns for the problem to their summed absolute error."""
    margin: float = 0.0
    """The share of its rival's error by which the solver for flat regions must do better."""


def hold_out(degradation: Stage, block: Block) -> Validation:
    """The problem of predicting a random share of the block's known pixels from the others.

    The error is the sum over those pixels of weight * |K u - data|, for the result u and the
    degradation's blur K, if it has one. `degradation.forward` gives a block its operator, and may
    pad it. The new block's `core` is then the part without that padding.
    """
    assert block.weights is not None
    is_held_out = np.random.default_rng(0).random(block.shape) < _HELD_OUT_SHARE
    held_out_weights = block.weights * is_held_out
    remaining_weights = block.weights - held_out_weights
    # A solver starts from the planes, so they must not give the answer away.
    planes = np.stack([fill_smoothly(plane, remaining_weights > 0) for plane in block.channels])
    problem = degradation.forward(replace(block, channels=planes, weights=remaining_weights))

    def error(result: Floats) -> float:
        assert problem.operator
        blurred = np.stack([problem.operator.blurred(plane) for plane in result])
        predicted = blurred[:, *problem.core]
        return float(np.abs(held_out_weights * (predicted - block.channels)).sum())

    return Validation(problem, error)


def flat_wins(shaded: Solve, flat: Solve, validations: Iterable[Validation]) -> bool:
    """Whether the solver for flat regions has less error in all than that for shaded pictures.

    engine/restoration.py asks this on a few crops, and gives the whole image to the winner.

    Each error of `shaded` is first lowered by the validation's margin. The comparison ends once
    `flat` is clearly behind, so that a photograph costs only one validation.
    """
    shaded_error = 0.0
    flat_error = 0.0
    for problem, error, margin in validations:
        shaded_error += (1 - margin) * error(shaded(problem))
        flat_error += error(flat(problem))
        if flat_error > _GIVE_UP_RATIO * shaded_error:
            break
    return flat_error < shaded_error
