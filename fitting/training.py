"""Fits the network to the true answers of examples."""

import numpy as np
import torch
from torch.nn import functional

from fitting.batches import selected, shuffled_batches
from tl1cli.noise import features, network

# Where texture leaves the level in doubt, too high a guess does more harm than too low a one.
OVERRATING = 1.25
WEIGHT_DECAY = 0.03


def read(weights, batch):
    """The network's `Reading` of a batch of examples."""
    live = batch.live.float().amax(-1)
    return network.read(weights, batch.cells.float(), batch.blocks.float(), live, xp=torch)


def floored(log_levels, batch):
    """Log levels with their example's floor added in quadrature, so that all below it are alike."""
    floor = batch.floor.log().reshape(-1, 1, 1, 1, 1)
    return torch.logaddexp(2 * log_levels, 2 * floor) / 2


def losses(weights, batch, *, by_level=True):
    """Nearly absolute errors of logarithms, so that in doubt the answer is near the median.

    A cell counts by its level, since the noisiest decide a result's error, or else all count alike.
    """
    live = batch.live.float()
    found = read(weights, batch)
    floor = batch.floor.log().reshape(-1, 1, 1, 1, 1)
    level = floored(found.levels, batch)
    truth = floored(batch.levels.log(), batch)
    errors = functional.smooth_l1_loss(level, truth, reduction="none", beta=0.08)
    errors = errors * torch.where(level > truth, OVERRATING, 1)
    noisy, in_colour = batch.traits[:, 0], batch.blocks[:, 0, 0, 0, -1].float()
    say = live * (batch.levels + floor.exp()) if by_level else live
    known = noisy[:, None] * torch.stack([torch.ones_like(noisy), in_colour / 2], 1)
    spectra = functional.smooth_l1_loss(
        found.spectra, batch.spectra.float(), reduction="none", beta=0.1
    )
    traits = functional.binary_cross_entropy_with_logits(
        found.traits, batch.traits, reduction="none"
    )
    return torch.stack(
        [
            ((errors * say).flatten(1).sum(1) / say.flatten(1).sum(1) * (0.3 + noisy)).mean(),
            0.6 * (spectra.mean((1, 3)) * known).sum(1).mean(),
            0.06 * (2 * traits[:, 0] + noisy * traits[:, 1:].sum(1)).mean(),
        ]
    )


def first_weights():
    weights = {}
    for name, shape in network.shapes(features.CELL_FEATURES, features.BLOCK_FEATURES).items():
        is_quiet = name.startswith(("update", "far", "spectra", "traits")) or "level" in name
        matrix = torch.randn(shape) * (0.2 if is_quiet else 1) / shape[0] ** 0.5
        weights[name] = matrix.requires_grad_(), torch.zeros(shape[1], requires_grad=True)
    return weights


def unpacked(values):
    """The values of a weights file, as tensors that can be fitted further."""
    arrays = network.unpacked(values, features.CELL_FEATURES, features.BLOCK_FEATURES)
    return {
        name: tuple(torch.tensor(each, requires_grad=True) for each in pair)
        for name, pair in arrays.items()
    }


def tensors_of(weights):
    """Every matrix and bias, in the order of a weights file."""
    return [tensor for pair in weights.values() for tensor in pair]


def packed(weights):
    """The values for a weights file."""
    arrays = [each.detach().numpy().ravel() for each in tensors_of(weights)]
    return np.concatenate(arrays).astype(np.float16)


def weight_of_side(side):
    """How much a batch counts. Small examples cannot be told well."""
    return min(side / 64, 1)


def share_of_rate(done):
    """The learning rate's schedule: a short rise, then a straight fall to 0 as `done` nears 1."""
    return min(50 * done + 0.01, 1 - done)


def optimisers_of(weights, decay):
    """Muon (Jordan et al. 2024) for the inner matrices, which it fits sooner; Adam for the rest."""
    every = tensors_of(weights)
    inner = [each for each in every if each.ndim == 2 and min(each.shape) > 16]
    rest = [each for each in every if not any(each is other for other in inner)]
    return (
        torch.optim.Muon(inner, weight_decay=decay, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(rest, fused=True),
    )


def descend(loss, weights, optimisers, rate):
    """Takes one step down the gradient of a loss."""
    loss.backward()
    torch.nn.utils.clip_grad_norm_(tensors_of(weights), 1)
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = rate
        optimiser.step()
        optimiser.zero_grad()


def fit(weights, examples, epochs, rate):
    """The values of a weights file, after so many epochs at this highest learning rate."""
    optimisers = optimisers_of(weights, WEIGHT_DECAY)
    for epoch in range(epochs):
        batches = shuffled_batches(examples, 2)
        total = torch.zeros(3)
        for step, (side, chosen) in enumerate(batches):
            done = (epoch + step / len(batches)) / epochs
            parts = losses(weights, selected(examples[side], chosen))
            loss = parts.sum() * weight_of_side(side)
            descend(loss, weights, optimisers, rate * share_of_rate(done))
            total += parts.detach() / len(batches)
        print(f"epoch {epoch + 1}: levels, spectra, traits", total.numpy().round(4), flush=True)
    return packed(weights)
