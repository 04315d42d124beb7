"""Examples in bulk: drawn from seeds, stacked as tensors by size, and dealt out in batches.

An example is a noisy square crop of a picture, as the noise network's inputs and true answers. A
mix gives the share of each kind of picture.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
import torch

from fitting.examples import Example, draw_example
from fitting.pictures.kinds import Mix, draw_picture

# For each side in pixels, all the examples of that size, as one `Example` of stacked tensors.
ExampleSet = dict[int, Example]


class SizeClass(NamedTuple):
    """How the examples of one size are used."""

    share: float
    """The share of all examples that have this size."""
    batch_size: int
    """How many of them make a batch, before the `size_factor` of `shuffled_batches`."""


SEED = 0
# These are all set by judgement. The keys are sides in pixels. The smallest, 8, is that of one of
# the network's cells, and so of the smallest image whose noise can be measured.
SIZE_CLASSES = {
    256: SizeClass(share=0.12, batch_size=8),
    128: SizeClass(share=0.5, batch_size=32),
    64: SizeClass(share=0.22, batch_size=48),
    32: SizeClass(share=0.1, batch_size=64),
    16: SizeClass(share=0.04, batch_size=64),
    8: SizeClass(share=0.02, batch_size=64),
}
CROPS_PER_PICTURE = 40
_MIN_SIDE_FOR_BLURRED_PART = 64  # pixels


def examples_of_picture(
    picture_seed: int, mix: Mix, crops: int, blurred_part_chance: float
) -> list[tuple[int, Example]]:
    """(side, example) for each of `crops` random crops of the one picture that a seed gives.

    Flat or wholly masked crops are left out. A crop of 64 pixels or more has a part whose noise is
    blurred away, with the probability `blurred_part_chance`.
    """
    rng = np.random.default_rng([SEED, picture_seed])
    picture = draw_picture(rng, mix)
    shares = [size_class.share for size_class in SIZE_CLASSES.values()]
    sides = rng.choice(list(SIZE_CLASSES), crops, p=shares)
    drawn = []
    for side in sides:
        may_have_blurred_part = blurred_part_chance > 0 and side >= _MIN_SIDE_FOR_BLURRED_PART
        has_blurred_part = may_have_blurred_part and rng.random() < blurred_part_chance
        example = draw_example(rng, picture, side, has_blurred_part=has_blurred_part)
        if example is not None:
            drawn.append((side, example))
    return drawn


def draw_examples(
    picture_seeds: Iterable[int],
    mix: Mix,
    *,
    crops: int = CROPS_PER_PICTURE,
    blurred_part_chance: float = 0,
) -> ExampleSet:
    """The examples of one picture for each seed, drawn on all cores and stacked by their size.

    The result does not depend on the number of cores. There must be enough seeds for every size to
    occur. With `blurred_part_chance`, a large crop has a part whose noise is blurred away.
    """
    draw = partial(
        examples_of_picture, mix=mix, crops=crops, blurred_part_chance=blurred_part_chance
    )
    by_side: dict[int, list[Example]] = {side: [] for side in SIZE_CLASSES}
    with Pool() as pool:
        for of_one_picture in pool.imap(draw, picture_seeds):
            for side, example in of_one_picture:
                by_side[side].append(example)
    return {side: _stacked(examples) for side, examples in by_side.items()}


def _stacked(examples: Sequence[Example]) -> Example:
    """Examples of one size as one `Example` of tensors, whose first axis runs over them."""
    arrays_by_field = zip(*examples, strict=True)
    return Example._make(torch.from_numpy(np.stack(arrays)) for arrays in arrays_by_field)


def joined(*example_sets: ExampleSet) -> ExampleSet:
    """All the examples of several sets, as one set."""
    result = {}
    for side in SIZE_CLASSES:
        stacks = [example_set[side] for example_set in example_sets]
        tensors_by_field = zip(*stacks, strict=True)
        result[side] = Example._make(torch.cat(tensors) for tensors in tensors_by_field)
    return result


def shuffled_batches(examples: ExampleSet, size_factor: float) -> list[tuple[int, torch.Tensor]]:
    """The batches of one epoch in random order, each as a side and indices into that side's stack.

    Every example occurs once. A full batch has `size_factor` times its class's `batch_size`.
    """
    batches = []
    for side, stack in examples.items():
        batch_size = round(size_factor * SIZE_CLASSES[side].batch_size)
        example_count = len(stack.live)  # every field has this length
        shuffled_indices = torch.randperm(example_count)
        batches += [(side, indices) for indices in shuffled_indices.split(batch_size)]
    return [batches[position] for position in torch.randperm(len(batches))]


def selected(stack: Example, indices: torch.Tensor) -> Example:
    """The batch at these indices of an `Example` of stacked tensors."""
    return Example._make(field[indices] for field in stack)
