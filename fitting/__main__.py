"""Refits tl1cli/noise/weights.npy: python -m fitting. It needs the `fit` extra.

There are three runs:

1. A long one on pictures of most kinds.
2. A short one at a lower learning rate, with added medical scans whose anatomy is as fine as noise.
3. One that adds what is easily mistaken: graphics which look like noise, and noise which looks like
   a picture. On the other kinds, the network is held to the answers that it gave after run 2.

The shipped weights come from the third run alone, with `--start` set to the weights file of commit
92fab42. The first two runs do not reproduce that file, so a whole fit gives a different network.
Run the tests and the benchmarks before you keep new weights.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from fitting import distillation, training
from fitting.batches import SEED, draw_examples, joined
from fitting.draws import Array
from fitting.pictures import kinds
from tl1cli.noise import network

BEFORE_LAST_RUN = Path("out/fit/before-last-run.npy")

# Each seed gives one picture. The ranges do not overlap, so no two sets share a picture.
# For the first two runs:
GENERAL_SEEDS = range(3500)
SCAN_SEEDS = range(3500, 4100)
# For the examples on which the last run must keep the network's answers:
HELD_GENERAL_SEEDS = range(5000, 5650)
HELD_SCAN_SEEDS = range(6000, 6120)
HELD_GRAPHIC_LIKE_NOISE_SEEDS = range(6500, 6950)
# For the kinds that the last run adds:
GRAPHIC_SEEDS = range(7000, 9600)
DISGUISED_NOISE_SEEDS = range(10000, 11000)

# These, and the numbers of pictures above, are set by judgement.
FIRST_RUN_EPOCHS = 14
FIRST_RUN_LEARNING_RATE = 3e-3
SECOND_RUN_EPOCHS = 3
SECOND_RUN_LEARNING_RATE = 8e-4
SCAN_BLURRED_PART_CHANCE = 0.4  # that a large crop of a scan has a part blurred, like a face
CROPS_PER_NEW_PICTURE = 10  # few, since one crop of a graphic is much like the next


def fit_from_scratch() -> Array:
    """The values of a weights file after the first two runs, which start from random weights."""
    torch.manual_seed(SEED)
    examples = draw_examples(GENERAL_SEEDS, kinds.GENERAL)
    weights = training.initial_weights()
    values = training.fit(weights, examples, FIRST_RUN_EPOCHS, FIRST_RUN_LEARNING_RATE)

    torch.manual_seed(SEED)
    examples = joined(
        examples,
        draw_examples(SCAN_SEEDS, kinds.SCANS, blurred_part_chance=SCAN_BLURRED_PART_CHANCE),
    )
    weights = training.unpacked(values)
    return training.fit(weights, examples, SECOND_RUN_EPOCHS, SECOND_RUN_LEARNING_RATE)


def add_hard_kinds(values: Array) -> Array:
    """The values of a weights file after the last run, from the values before it."""
    torch.manual_seed(SEED)
    held_examples = joined(
        draw_examples(HELD_GENERAL_SEEDS, kinds.GENERAL),
        draw_examples(HELD_SCAN_SEEDS, kinds.SCANS, blurred_part_chance=SCAN_BLURRED_PART_CHANCE),
        # Without these, learning matrix codes shifts the estimate of strong noise such as OCT's.
        draw_examples(HELD_GRAPHIC_LIKE_NOISE_SEEDS, kinds.GRAPHIC_LIKE_NOISE),
    )
    new_examples = joined(
        draw_examples(GRAPHIC_SEEDS, kinds.GRAPHICS, crops=CROPS_PER_NEW_PICTURE),
        draw_examples(DISGUISED_NOISE_SEEDS, kinds.DISGUISED_NOISE, crops=CROPS_PER_NEW_PICTURE),
    )
    return distillation.fit_new_kinds(values, held_examples, new_examples)


def main() -> None:
    """Makes all three runs, or only the last, and overwrites the package's weights file."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--start",
        type=Path,
        metavar="WEIGHTS",
        help=f"make only the last run, from these weights; a whole fit leaves {BEFORE_LAST_RUN}",
    )
    start = parser.parse_args().start
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # arithmetic on denormal numbers is slow
    if start is None:
        start = BEFORE_LAST_RUN
        start.parent.mkdir(parents=True, exist_ok=True)
        np.save(start, fit_from_scratch())
    np.save(network.WEIGHTS, add_hard_kinds(np.load(start)))


if __name__ == "__main__":
    main()
