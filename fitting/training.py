"""Fits the noise network to the true answers of simulated examples, by gradient descent.

A batch is an `Example` of tensors whose first axis, B, runs over images of one size. For each, the
network answers with the log noise level of every 8x8 cell, (B, 1, rows, columns, 4); with log
spectra, (B, 2, 2, 64), before and after JPEG, of luma and of chroma; and with the log odds of five
yes-or-no traits, (B, 5), of which the first is "noisy". The batch has the true answers, but with
plain levels, and 1 or 0 for the traits.

A level is a standard deviation, and an image's floor is the level below which noise counts as none.
Both are multiples of the image's typical fine detail (see examples.py). A block is 2x2 cells. Only
live cells, which are neither flat nor masked, are scored.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.optim import Optimizer

from fitting.batches import ExampleSet, selected, shuffled_batches
from fitting.draws import Array
from fitting.examples import Example
from tl1cli.noise import features, network

# The matrix and the bias of each of the network's affine maps, by its name.
Weights = dict[str, tuple[Tensor, Tensor]]

# The constants of this file are all set by judgement.

# The factor on the error of a level that is too high. Where texture leaves the level in doubt, too
# high a guess does more harm than too low a one.
_OVERESTIMATE_PENALTY = 1.25
# Errors of a natural logarithm count by their square below these, and by their size above.
_LEVEL_QUADRATIC_RANGE = 0.08
_SPECTRUM_QUADRATIC_RANGE = 0.1
# An image's levels have this weight, plus 1 if it is noisy.
_CLEAN_IMAGE_WEIGHT = 0.3
# The weights of the spectra's and the traits' losses, beside 1 for the levels'.
_SPECTRA_WEIGHT = 0.6
_TRAITS_WEIGHT = 0.06
# The weight of the trait "noisy", beside 1 for each of the others.
_NOISY_TRAIT_WEIGHT = 2
# In pixels. A smaller image says too little about its noise to count in full.
_FULL_WEIGHT_SIDE = 64

# The factor on the initial weights of the maps that give an answer ("spectra", "traits", "*level"),
# add a residual update ("update*") or add the image's summary ("far*"). So the network starts with
# answers near 0, and with layers that change little.
_SMALL_INITIAL_GAIN = 0.2
_WEIGHT_DECAY = 0.03
_MAX_GRADIENT_NORM = 1
_BATCH_SIZE_FACTOR = 2  # on the sizes in batches.py
# The learning rate starts at this share of its peak, and would reach the peak in 1/50 of a run.
_FIRST_RATE_SHARE = 0.01
_WARM_UP_SLOPE = 50
# A matrix whose shorter side is at most this, such as that of the traits, is left to Adam.
_MAX_NARROW_MATRIX_SIDE = 16


def predict(weights: Weights, batch: Example) -> network.Prediction:
    """The network's answers for a batch, computed by the package's own code on tensors."""
    has_live_cell = batch.live.float().amax(-1)  # 1 or 0 for each block
    cell_features = batch.cell_features.float()
    block_features = batch.block_features.float()
    return network.forward(weights, cell_features, block_features, has_live_cell, xp=torch)


def floored(log_levels: Tensor, batch: Example) -> Tensor:
    """log(sqrt(level**2 + floor**2)) for (B, 1, rows, columns, 4) log levels.

    Each example has its own floor. All levels far below it come out alike, so that the network need
    not tell negligible noise from none.
    """
    log_floor = batch.floor.log().reshape(-1, 1, 1, 1, 1)
    return torch.logaddexp(2 * log_levels, 2 * log_floor) / 2


def losses(weights: Weights, batch: Example, *, weigh_by_level: bool = True) -> Tensor:
    """The (3,) weighted losses of a batch: those of the levels, the spectra and the traits.

    Levels and spectra are scored by the smooth L1 error of their logarithms. That is nearly the
    absolute error, so in doubt the best answer is near the median. Traits are scored by their cross
    entropy. Spectra, and the four traits other than "noisy", count only in noisy images.

    With `weigh_by_level`, a cell counts in proportion to its true level plus the floor, since the
    noisiest cells decide a result's error. Otherwise all the live cells of an image count alike.
    """
    live = batch.live.float()
    predicted = predict(weights, batch)
    log_floor = batch.floor.log().reshape(-1, 1, 1, 1, 1)
    predicted_levels = floored(predicted.log_levels, batch)
    true_levels = floored(batch.levels.log(), batch)
    level_errors = functional.smooth_l1_loss(
        predicted_levels, true_levels, reduction="none", beta=_LEVEL_QUADRATIC_RANGE
    )
    is_too_high = predicted_levels > true_levels
    level_errors = level_errors * torch.where(is_too_high, _OVERESTIMATE_PENALTY, 1)

    # These two are (B,), of 1 and 0. The last feature of any block says if the image is in colour.
    is_noisy = batch.traits[:, 0]
    is_colour = batch.block_features[:, 0, 0, 0, -1].float()
    cell_weights = live * (batch.levels + log_floor.exp()) if weigh_by_level else live
    # (B, 2): luma counts in full, and chroma by half if there is any.
    plane_weights = is_noisy[:, None] * torch.stack([torch.ones_like(is_noisy), is_colour / 2], 1)

    spectrum_errors = functional.smooth_l1_loss(
        predicted.log_spectra,
        batch.log_spectra.float(),
        reduction="none",
        beta=_SPECTRUM_QUADRATIC_RANGE,
    )
    trait_errors = functional.binary_cross_entropy_with_logits(
        predicted.log_odds, batch.traits, reduction="none"
    )

    summed_errors = (level_errors * cell_weights).flatten(1).sum(1)
    error_of_image = summed_errors / cell_weights.flatten(1).sum(1)
    level_loss = (error_of_image * (_CLEAN_IMAGE_WEIGHT + is_noisy)).mean()

    # The mean is over before and after JPEG, and over the frequencies.
    error_of_plane = spectrum_errors.mean((1, 3))  # (B, 2), for luma and chroma
    spectrum_loss = _SPECTRA_WEIGHT * (error_of_plane * plane_weights).sum(1).mean()

    noisy_trait_error = _NOISY_TRAIT_WEIGHT * trait_errors[:, 0]
    other_traits_error = is_noisy * trait_errors[:, 1:].sum(1)
    trait_loss = _TRAITS_WEIGHT * (noisy_trait_error + other_traits_error).mean()
    return torch.stack([level_loss, spectrum_loss, trait_loss])


def initial_weights() -> Weights:
    """Random first weights: normal matrices of deviation gain / sqrt(inputs), and biases of 0."""
    weights = {}
    for name, shape in network.shapes(features.CELL_FEATURES, features.BLOCK_FEATURES).items():
        inputs, outputs = shape
        starts_small = name.startswith(("update", "far", "spectra", "traits")) or "level" in name
        gain = _SMALL_INITIAL_GAIN if starts_small else 1
        matrix = torch.randn(shape) * gain / inputs**0.5
        weights[name] = matrix.requires_grad_(), torch.zeros(outputs, requires_grad=True)
    return weights


def unpacked(values: Array) -> Weights:
    """The flat values of a weights file, as tensors that can be fitted further."""
    arrays = network.unpacked(values, features.CELL_FEATURES, features.BLOCK_FEATURES)
    return {
        name: (torch.tensor(matrix, requires_grad=True), torch.tensor(bias, requires_grad=True))
        for name, (matrix, bias) in arrays.items()
    }


def tensors_of(weights: Weights) -> list[Tensor]:
    """Every matrix and bias, in the order of a weights file."""
    return [tensor for pair in weights.values() for tensor in pair]


def packed(weights: Weights) -> Array:
    """The weights as the one flat float16 array that a weights file holds."""
    arrays = [tensor.detach().numpy().ravel() for tensor in tensors_of(weights)]
    return np.concatenate(arrays).astype(np.float16)


def batch_weight(side: int) -> float:
    """The factor, up to 1, on the loss of a batch whose images have a side of so many pixels."""
    return min(side / _FULL_WEIGHT_SIDE, 1)


def learning_rate_share(progress: float) -> float:
    """The share of the peak learning rate to use when `progress`, from 0 to 1, of a run is done.

    It rises quickly, for about 2% of the run, and then falls in a straight line to 0 at the end.
    """
    warm_up = _WARM_UP_SLOPE * progress + _FIRST_RATE_SHARE
    decay = 1 - progress
    return min(warm_up, decay)


def make_optimisers(weights: Weights, weight_decay: float) -> tuple[Optimizer, Optimizer]:
    """Muon (Jordan et al. 2024) for the wide matrices, which it fits sooner, and Adam for the rest.

    A matrix is wide if both of its sides exceed 16. Muon's steps are scaled to the size of Adam's,
    so that one learning rate serves both. `weight_decay` applies only to Muon's matrices.
    """
    tensors = tensors_of(weights)
    wide_matrices = [
        each for each in tensors if each.ndim == 2 and min(each.shape) > _MAX_NARROW_MATRIX_SIDE
    ]
    # By identity, since `in` would compare the tensors' values.
    others = [each for each in tensors if not any(each is matrix for matrix in wide_matrices)]
    return (
        torch.optim.Muon(wide_matrices, weight_decay=weight_decay, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, fused=True),
    )


def take_step(
    loss: Tensor, weights: Weights, optimisers: Sequence[Optimizer], learning_rate: float
) -> None:
    """Moves the weights, in place, one step down a loss's gradient, after clipping its norm."""
    loss.backward()
    torch.nn.utils.clip_grad_norm_(tensors_of(weights), _MAX_GRADIENT_NORM)
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = learning_rate
        optimiser.step()
        optimiser.zero_grad()


def fit(weights: Weights, examples: ExampleSet, epochs: int, peak_learning_rate: float) -> Array:
    """Fits the weights in place for so many epochs, and returns them as a weights file's values.

    After each epoch it prints the means of the three `losses`.
    """
    optimisers = make_optimisers(weights, _WEIGHT_DECAY)
    for epoch in range(epochs):
        batches = shuffled_batches(examples, _BATCH_SIZE_FACTOR)
        mean_losses = torch.zeros(3)
        for step, (side, indices) in enumerate(batches):
            progress = (epoch + step / len(batches)) / epochs
            batch_losses = losses(weights, selected(examples[side], indices))
            loss = batch_losses.sum() * batch_weight(side)
            take_step(loss, weights, optimisers, peak_learning_rate * learning_rate_share(progress))
            mean_losses += batch_losses.detach() / len(batches)
        figures = mean_losses.numpy().round(4)
        print(f"epoch {epoch + 1}: levels, spectra, traits", figures, flush=True)
    return packed(weights)
