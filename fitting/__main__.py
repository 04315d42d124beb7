"""Refits tl1cli/noise/weights.npy: python -m fitting. It needs the `fit` extra.

There are three runs: a long one on pictures of most kinds; a short, gentler one with hard scans
added; and a last one that adds what is easily mistaken: graphics which look like noise, and noise
which looks like a picture.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from fitting import dithering, graphics, pictures, training, widening
from fitting.batches import SEED, draw_examples, joined
from tl1cli.noise import network

BEFORE_LAST_RUN = Path("out/fit/before-last-run.npy")

# The seeds of each run's pictures.
PICTURES = range(3500)
SCAN_PICTURES = range(3500, 4100)
HELD_PICTURES = range(5000, 5650)
HELD_SCAN_PICTURES = range(6000, 6120)
HELD_GRAINY_PICTURES = range(6500, 6950)
GRAPHIC_PICTURES = range(7000, 9600)
DISGUISED_PICTURES = range(10000, 11000)

EPOCHS = 14
LEARNING_RATE = 3e-3
SCAN_EPOCHS = 3
SCAN_LEARNING_RATE = 8e-4
INSETS = 0.4  # of the scans

GRAPHICS = {graphics.code: 0.27, graphics.tiny_type: 0.27, graphics.pixel_art: 0.26}
GRAPHICS |= {dithering.dithered: 0.2}
DISGUISED = {pictures.tissue: 0.35, pictures.resized: 0.4, pictures.lit: 0.25}
EXAMPLES_PER_GRAPHIC = 10  # few, since one crop of a graphic is much like the next


def fit_from_scratch():
    """The values of a weights file after the first two runs."""
    torch.manual_seed(SEED)
    examples = draw_examples(PICTURES, pictures.SHARES)
    values = training.fit(training.first_weights(), examples, EPOCHS, LEARNING_RATE)
    torch.manual_seed(SEED)
    examples = joined(examples, draw_examples(SCAN_PICTURES, pictures.SCANS, insets=INSETS))
    return training.fit(training.unpacked(values), examples, SCAN_EPOCHS, SCAN_LEARNING_RATE)


def add_hard_kinds(values):
    """The values of a weights file after the last run, from those before it."""
    torch.manual_seed(SEED)
    held = joined(
        draw_examples(HELD_PICTURES, pictures.SHARES),
        draw_examples(HELD_SCAN_PICTURES, pictures.SCANS, insets=INSETS),
        draw_examples(HELD_GRAINY_PICTURES, {pictures.grainy: 1}),
    )
    new = joined(
        draw_examples(GRAPHIC_PICTURES, GRAPHICS, count=EXAMPLES_PER_GRAPHIC),
        draw_examples(DISGUISED_PICTURES, DISGUISED, count=EXAMPLES_PER_GRAPHIC),
    )
    return widening.widen(values, held, new)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--start",
        type=Path,
        metavar="WEIGHTS",
        help=f"make only the last run, from these weights; a whole fit leaves {BEFORE_LAST_RUN}",
    )
    start = parser.parse_args().start
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    if start is None:
        start = BEFORE_LAST_RUN
        start.parent.mkdir(parents=True, exist_ok=True)
        np.save(start, fit_from_scratch())
    np.save(network.WEIGHTS, add_hard_kinds(np.load(start)))


if __name__ == "__main__":
    main()
