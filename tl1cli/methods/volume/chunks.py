"""Solves one box of a volume by the volume's recipe."""

from dataclasses import replace
from functools import partial

import numpy as np

from tl1cli.methods import pipeline
from tl1cli.methods.assignment import Assignment
from tl1cli.methods.picture import Picture
from tl1cli.methods.solution import Solution, from_channel, merged
from tl1cli.methods.volume.recipe import VolumeRecipe
from tl1cli.pixels.sample import Sample


def solve_box(box: Picture, recipe: VolumeRecipe, *, history: bool = False) -> Solution:
    """In one piece. The image has its channels last."""
    result = np.empty_like(box.pixels, order="C")
    parts = []
    for first, planes in box.groups(recipe.settings).items():
        target, own = result[..., first : first + planes.count], recipe.groups[first]
        sample = partial(Sample.of, planes)
        part = pipeline.solve(Assignment(planes, target, own, sample, 1, history, lambda _: None))
        parts.append(replace(part, history=from_channel(first, part.history)))
    whole = merged(parts)
    return replace(whole, image=result, warnings=(*whole.warnings, *recipe.warnings))
