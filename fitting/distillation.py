"""Teaches a fitted network new kinds of picture, while it keeps its answers on the old kinds.

Each step takes two batches. The new kinds are scored against the truth, which gives their errors.
The old kinds are scored against what the network said of them at the start (distillation), which
gives their drifts. They are not scored against the truth, because the constants of the estimator in
tl1cli/noise/ were chosen around those answers.

For B images, the network answers with:

- the log level (noise standard deviation) of each cell of 8x8 pixels, as (B, 1, rows, columns, 4);
- log spectra, as (B, before and after JPEG, luma and chroma, 64 DCT frequencies);
- the log odds of five yes-or-no traits of the noise, as (B, 5), of which the first is "noisy".

A batch has the answers to aim for, but with plain levels, and probabilities for the traits. Its
live cells are those that can show noise, being neither flat nor masked.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fitting import training
from fitting.batches import ExampleSet, selected, shuffled_batches
from fitting.draws import Array
from fitting.examples import Example
from fitting.training import Weights

# The constants are set by judgement and by trial fits. Where a trial showed a need, it is named.
STEPS = 8000
PEAK_LEARNING_RATE = 3e-4
_BATCH_SIZE_FACTOR = 0.5  # on the sizes in batches.py

# How much the levels, spectra and traits count: their errors on the new kinds, and their drifts on
# the old. The trait "noisy" decides whether a picture is denoised at all, and it can change even
# while the levels stay.
_ERROR_WEIGHTS = torch.tensor([2, 1.5, 6])
_DRIFT_WEIGHTS = torch.tensor([30, 80, 16])
# Further factors on the drifts of the spectra and the traits, which the progress report includes.
_SPECTRA_DRIFT_SCALE = 0.6
_TRAITS_DRIFT_SCALE = 0.015
# An image's levels have this weight, plus the probability that it is noisy.
_CLEAN_IMAGE_WEIGHT = 0.1
# A drift of a natural logarithm counts by its square below this, and by its size above.
_DRIFT_QUADRATIC_RANGE = 0.005
# Log odds beyond plus or minus this count as certain, and may move freely while they stay beyond.
_CERTAIN_LOG_ODDS = 6
# The factor on a fall in the odds of "noisy", where the network had found noise. A fit without it
# took noise of a third of a grey level for dither, and lowered the odds of noise in camera JPEGs.
_MISSED_NOISE_PENALTY = 4
# The share of the change in the weights that is kept. Keeping all of it cost retinal scans 0.13 dB,
# and added little on the new kinds.
_KEPT_SHARE_OF_CHANGE = 0.8

_IMAGES_PER_PREDICTION = 64  # bounds the memory
_PROGRESS_LINES = 10


def with_own_answers(weights: Weights, examples: ExampleSet) -> ExampleSet:
    """The examples, with the network's present answers in place of the true ones.

    The traits are then probabilities, rather than 1 or 0.
    """
    answered = {}
    for side, stack in examples.items():
        with torch.no_grad():
            # The first three fields of a prediction are its levels, spectra and traits.
            predictions = [
                training.predict(weights, selected(stack, indices))[:3]
                for indices in torch.arange(len(stack.live)).split(_IMAGES_PER_PREDICTION)
            ]
        parts_by_field = zip(*predictions, strict=True)
        log_levels, log_spectra, log_odds = (torch.cat(parts) for parts in parts_by_field)
        answered[side] = stack._replace(
            levels=log_levels.exp(), log_spectra=log_spectra, traits=log_odds.sigmoid()
        )
    return answered


def _smooth_abs(change: Tensor) -> Tensor:
    """The smooth L1 loss of each element: |x| - b / 2, or x**2 / (2 b) for |x| below a small b.

    Unlike a square, it still pulls firmly on a small change.
    """
    zeros = torch.zeros_like(change)
    return functional.smooth_l1_loss(change, zeros, reduction="none", beta=_DRIFT_QUADRATIC_RANGE)


def drifts(weights: Weights, batch: Example) -> Tensor:
    """Three numbers: how far the levels, the spectra and the traits have moved on a batch.

    The batch holds the old answers, from `with_own_answers`. Each drift is a weighted mean of
    `_smooth_abs(new - old)`, for log levels, log spectra or log odds. Spectra, and the four traits
    other than "noisy", count in proportion to the old probability that the image is noisy.
    """
    predicted = training.predict(weights, batch)
    noisy_probability = batch.traits[:, 0]
    is_colour = batch.block_features[:, 0, 0, 0, -1].float()  # any block's last feature: 1 or 0

    # Half is the mean of the cells' drifts, and half the drift of their mean, so that a shift of
    # the whole image's level costs more than scatter. `floored` makes all negligible levels alike.
    live = batch.live.flatten(1)  # (B, cells)
    old_levels = training.floored(batch.levels.log(), batch)
    level_changes = (training.floored(predicted.log_levels, batch) - old_levels).flatten(1)
    drift_of_cells = (_smooth_abs(level_changes) * live).sum(1) / live.sum(1)
    drift_of_mean = _smooth_abs((level_changes * live).sum(1) / live.sum(1))
    level_drifts = (drift_of_cells + drift_of_mean) / 2 * (_CLEAN_IMAGE_WEIGHT + noisy_probability)

    # Chroma counts by half, and only in a colour image.
    spectrum_changes = _smooth_abs(predicted.log_spectra - batch.log_spectra)
    # The mean is over before and after JPEG, and over the frequencies. Each result is (B,).
    luma_drifts, chroma_drifts = spectrum_changes.mean((1, 3)).T
    spectrum_drifts = noisy_probability * (luma_drifts + is_colour * chroma_drifts / 2)

    old_log_odds = batch.traits.logit().clip(-_CERTAIN_LOG_ODDS, _CERTAIN_LOG_ODDS)
    was_certain = old_log_odds.abs() == _CERTAIN_LOG_ODDS
    # A ratio above 1 means that the new log odds lie further out on the same side.
    is_still_certain = was_certain & (predicted.log_odds / old_log_odds > 1)
    odds_changes = _smooth_abs(predicted.log_odds - old_log_odds) * ~is_still_certain
    was_noisy = old_log_odds[:, 0] > 0
    is_losing_noise = was_noisy & (predicted.log_odds[:, 0] < old_log_odds[:, 0])
    noisy_drifts = odds_changes[:, 0] * torch.where(is_losing_noise, _MISSED_NOISE_PENALTY, 1)
    trait_drifts = noisy_drifts + noisy_probability * odds_changes[:, 1:].sum(1)

    return torch.stack(
        [
            level_drifts.mean(),
            _SPECTRA_DRIFT_SCALE * spectrum_drifts.mean(),
            _TRAITS_DRIFT_SCALE * trait_drifts.mean(),
        ]
    )


def _endless_batches(examples: ExampleSet) -> Iterator[tuple[int, Example]]:
    """Yields the side and the examples of each batch, shuffled anew for epoch after epoch."""
    while True:
        for side, indices in shuffled_batches(examples, _BATCH_SIZE_FACTOR):
            yield side, selected(examples[side], indices)


def fit_new_kinds(values: Array, old_examples: ExampleSet, new_examples: ExampleSet) -> Array:
    """The flat values of a weights file, fitted to new examples while keeping the answers on old.

    Each step lowers the weighted sum of the three errors and the three drifts. The result lies
    `_KEPT_SHARE_OF_CHANGE` of the way from `values` to the weights after the last step.
    """
    weights = training.unpacked(values)
    optimisers = training.make_optimisers(weights, weight_decay=0)
    old_batches = _endless_batches(with_own_answers(weights, old_examples))
    new_batches = _endless_batches(new_examples)
    steps_per_line = STEPS // _PROGRESS_LINES
    means = torch.zeros(6)  # of the errors and the drifts, since the last line of progress
    for step in range(STEPS):
        old_side, old_batch = next(old_batches)
        new_side, new_batch = next(new_batches)
        # `batch_weight` is 1, or less for a batch of small images.
        old_drifts = drifts(weights, old_batch) * training.batch_weight(old_side)
        # If noisier cells counted more, one lamp in a render would outweigh the rest of the image.
        new_errors = training.losses(weights, new_batch, weigh_by_level=False)
        new_errors = new_errors * training.batch_weight(new_side)
        # The share rises quickly to nearly 1, and then falls in a straight line to 0.
        learning_rate = PEAK_LEARNING_RATE * training.learning_rate_share(step / STEPS)
        loss = (_ERROR_WEIGHTS * new_errors + _DRIFT_WEIGHTS * old_drifts).sum()
        training.take_step(loss, weights, optimisers, learning_rate)

        means += torch.cat([new_errors, old_drifts]).detach() / steps_per_line
        if (step + 1) % steps_per_line == 0:
            print(f"step {step + 1}: errors, drifts", means.numpy().round(4), flush=True)
            means.zero_()

    start = values.astype(np.float32)
    change = training.packed(weights) - start
    return (start + _KEPT_SHARE_OF_CHANGE * change).astype(values.dtype)
