"""Teaches a fitted network new kinds of picture, while it keeps its answers on the old kinds.

Each step takes two batches. The new kinds are scored against the truth. The old kinds are scored
against what the network said of them at the start (distillation), because the estimator's
constants were chosen around those answers.
"""

import numpy as np
import torch
from torch.nn import functional

from fitting import training
from fitting.batches import selected, shuffled_batches

STEPS = 8000
LEARNING_RATE = 3e-4
# How much the levels, spectra and traits count: their errors on the new kinds, and their drifts on
# the old. The trait "noisy" is what leaves a picture alone, and it can change while levels stay.
LEARN = torch.tensor([2, 1.5, 6])
HOLD = torch.tensor([30, 80, 16])
_SMALL_CHANGE = 0.005  # of a logarithm. Below it, a drift counts by its square.
# Falling odds of noise count so many times over where there was noise, lest it be left in.
OVERLOOKING = 4
# Of the change in the weights. The last fifth adds little on the new kinds, and much of the drift.
KEPT_SHARE = 0.8
_REPORTS = 10  # lines of progress
_CERTAIN = 6  # log odds. Beyond this they hardly sway the estimator, so they are free to move.


def with_own_answers(weights, examples):
    """The examples, with the network's answers in place of the true ones."""
    answered = {}
    for side, each in examples.items():
        with torch.no_grad():
            readings = [
                training.read(weights, selected(each, chosen))[:3]
                for chosen in torch.arange(len(each.live)).split(64)
            ]
        levels, spectra, odds = map(torch.cat, zip(*readings, strict=True))
        answered[side] = each._replace(levels=levels.exp(), spectra=spectra, traits=odds.sigmoid())
    return answered


def _size(change):
    """Nearly the absolute value, so that small changes are resisted too."""
    still = torch.zeros_like(change)
    return functional.smooth_l1_loss(change, still, reduction="none", beta=_SMALL_CHANGE)


def drifts(weights, batch):
    """How far the levels, spectra and traits have moved on a batch from `with_own_answers`."""
    found = training.read(weights, batch)
    noisy = batch.traits[:, 0]
    in_colour = batch.blocks[:, 0, 0, 0, -1].float()

    live = batch.live.flatten(1)
    old_levels = training.floored(batch.levels.log(), batch)
    changes = (training.floored(found.levels, batch) - old_levels).flatten(1)
    in_cells = (_size(changes) * live).sum(1) / live.sum(1)
    overall = _size((changes * live).sum(1) / live.sum(1))
    levels = (in_cells + overall) / 2 * (0.1 + noisy)

    luma, chroma = _size(found.spectra - batch.spectra).mean((1, 3)).T
    spectra = noisy * (luma + in_colour * chroma / 2)

    old_odds = batch.traits.logit().clip(-_CERTAIN, _CERTAIN)
    is_still_certain = (old_odds.abs() == _CERTAIN) & (found.traits / old_odds > 1)
    odds = _size(found.traits - old_odds) * ~is_still_certain
    is_overlooking = (old_odds[:, 0] > 0) & (found.traits[:, 0] < old_odds[:, 0])
    traits = odds[:, 0] * torch.where(is_overlooking, OVERLOOKING, 1) + noisy * odds[:, 1:].sum(1)
    return torch.stack([levels.mean(), 0.6 * spectra.mean(), 0.015 * traits.mean()])


def _endless_batches(examples):
    """The side and the examples of each batch, epoch after epoch."""
    while True:
        for side, chosen in shuffled_batches(examples, 0.5):
            yield side, selected(examples[side], chosen)


def widen(values, old_examples, new_examples):
    """The values of a weights file, fitted further to the new examples and held on the old."""
    weights = training.unpacked(values)
    optimisers = training.optimisers_of(weights, decay=0)
    old_batches = _endless_batches(with_own_answers(weights, old_examples))
    new_batches = _endless_batches(new_examples)
    steps_per_report = STEPS // _REPORTS
    total = torch.zeros(6)
    for step in range(STEPS):
        old_side, old_batch = next(old_batches)
        new_side, new_batch = next(new_batches)
        moved = drifts(weights, old_batch) * training.weight_of_side(old_side)
        # By level, one lamp would outweigh the rest of its picture.
        errors = training.losses(weights, new_batch, by_level=False)
        errors = errors * training.weight_of_side(new_side)
        rate = LEARNING_RATE * training.share_of_rate(step / STEPS)
        loss = (LEARN * errors + HOLD * moved).sum()
        training.descend(loss, weights, optimisers, rate)
        total += torch.cat([errors, moved]).detach() / steps_per_report
        if (step + 1) % steps_per_report == 0:
            print(f"step {step + 1}: errors, drifts", total.numpy().round(4), flush=True)
            total.zero_()
    start = values.astype(np.float32)
    return (start + KEPT_SHARE * (training.packed(weights) - start)).astype(values.dtype)
