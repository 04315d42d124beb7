"""Examples in bulk: drawn from seeds, stacked by their size, and dealt out in batches."""

from functools import partial
from itertools import chain
from multiprocessing import Pool

import numpy as np
import torch

from fitting.examples import Example, draw_example
from fitting.pictures import draw_picture

SEED = 0
# By the side of an example: their share of all, and how many make a batch.
SIDES = {
    256: (0.12, 8),
    128: (0.5, 32),
    64: (0.22, 48),
    32: (0.1, 64),
    16: (0.04, 64),
    8: (0.02, 64),
}
EXAMPLES_PER_PICTURE = 40


def examples_of_picture(index, shares, count, insets):
    """The side and the example of up to `count` crops of the picture that `index` seeds."""
    rng = np.random.default_rng([SEED, index])
    picture = draw_picture(rng, shares)
    sides = rng.choice(list(SIDES), count, p=[share for share, _ in SIDES.values()])
    drawn = []
    for side in sides:
        has_inset = insets > 0 and side >= 64 and rng.random() < insets
        if example := draw_example(rng, picture, side, has_inset=has_inset):
            drawn.append((side, example))
    return drawn


def draw_examples(indices, shares, *, count=EXAMPLES_PER_PICTURE, insets=0):
    """For each side, one `Example` of stacked tensors. A share of `insets` has a blurred part."""
    draw = partial(examples_of_picture, shares=shares, count=count, insets=insets)
    drawn = {side: [] for side in SIDES}
    with Pool() as pool:
        for side, example in chain.from_iterable(pool.imap(draw, indices)):
            drawn[side].append(example)
    return {
        side: Example(*(torch.from_numpy(np.stack(part)) for part in zip(*each, strict=True)))
        for side, each in drawn.items()
    }


def joined(*sets):
    """The examples of several calls of `draw_examples`, in the same form."""
    return {
        side: Example(*map(torch.cat, zip(*(each[side] for each in sets), strict=True)))
        for side in SIDES
    }


def shuffled_batches(examples, scale):
    """The side and the indices of each batch of an epoch, at `scale` times the size in `SIDES`."""
    batches = [
        (side, chosen)
        for side, each in examples.items()
        for chosen in torch.randperm(len(each.live)).split(round(scale * SIDES[side][1]))
    ]
    return [batches[index] for index in torch.randperm(len(batches))]


def selected(examples, chosen):
    """The batch at these indices of an `Example` of stacked tensors."""
    return Example(*(part[chosen] for part in examples))
