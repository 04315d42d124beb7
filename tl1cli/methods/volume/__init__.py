"""Volumes and time-lapses: one recipe from a few boxes, then overlapping chunks solved by it."""

from tl1cli.methods.volume.arrays import alone, denoise_chunk, run
from tl1cli.methods.volume.boxes import masked
from tl1cli.methods.volume.preparation import check, noise_samples, prepare
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.methods.volume.slabs import MEMORY, stream

__all__ = [
    "MEMORY",
    "VolumeRecipe",
    "alone",
    "check",
    "denoise_chunk",
    "masked",
    "noise_samples",
    "prepare",
    "run",
    "stream",
]
