"""The mirrored margins that let a grid of blocks cover a stack."""

import numpy as np

from tl1cli.core.patch.blocks import Floats, Grouping


class Margins:
    def __init__(self, shape: tuple[int, ...], grouping: Grouping) -> None:
        self._grouping = grouping
        self._widths: list[tuple[int, int]] = []
        self._inside: list[slice] = []
        for length, side, step in zip(shape, grouping.block, grouping.steps, strict=True):
            before = min(grouping.margin, side - 1)
            padded = max(length + 2 * before, side)
            padded += (side - padded) % step
            self._widths.append((before, padded - length - before))
            self._inside.append(slice(before, before + length))

    def pad(self, stack: Floats) -> Floats:
        return np.pad(stack, self._widths, "symmetric") if np.any(self._widths) else stack

    def crop(self, padded: Floats) -> Floats:
        return padded[tuple(self._inside)]

    def per_pixel(self, per_reference: Floats) -> Floats:
        """Gives each pixel the value of the reference block whose centre is nearest."""
        grouping = self._grouping
        padded = [
            part.stop + after for part, (_, after) in zip(self._inside, self._widths, strict=True)
        ]
        values = per_reference.reshape(grouping.references(tuple(padded)))
        for axis, (part, side, step) in enumerate(
            zip(self._inside, grouping.block, grouping.steps, strict=True)
        ):
            nearest = (np.arange(part.start, part.stop) - (side - step) // 2) // step
            values = values.take(nearest, axis, mode="clip")
        return values
