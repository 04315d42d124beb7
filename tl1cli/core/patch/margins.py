"""The mirrored margins that let a grid of reference blocks cover every pixel of a stack.

A *block* is a small square or cube of a (Z, H, W) stack. The *references* are the blocks whose
first corners lie on a regular grid, `search.steps` apart, from the padded stack's first pixel on.
"""

import numpy as np

from tl1cli.core.patch.blocks import BlockSearch, Floats


class Margins:
    """The padding of a (Z, H, W) stack for one block search.

    Each axis gets the search's margin at both ends. Its far end then gets as much more as it takes
    for the last reference block to end exactly with the axis.
    """

    def __init__(self, shape: tuple[int, ...], search: BlockSearch) -> None:
        self._search = search
        self._widths: list[tuple[int, int]] = []  # before and after, for each axis
        self._inside: list[slice] = []  # where the stack lies in the padded one
        padded_shape = []
        for length, side, step in zip(shape, search.block, search.steps, strict=True):
            # The first block must overlap the stack. A square is 1 deep, so it has no margin in z.
            before = min(search.margin, side - 1)
            padded_length = max(length + 2 * before, side)
            padded_length += (side - padded_length) % step  # to one block plus whole steps
            self._widths.append((before, padded_length - length - before))
            self._inside.append(slice(before, before + length))
            padded_shape.append(padded_length)
        self.reference_counts = search.reference_counts(tuple(padded_shape))
        """The shape of the grid of references on the padded stack."""

    def pad(self, stack: Floats) -> Floats:
        """The stack with mirror images in its margins. If it needs none, it is not copied."""
        if not np.any(self._widths):
            return stack
        return np.pad(stack, self._widths, "symmetric")

    def crop(self, padded: Floats) -> Floats:
        """A view of a padded stack without its margins."""
        return padded[tuple(self._inside)]

    def per_pixel(self, per_reference: Floats) -> Floats:
        """A (Z, H, W) stack without margins, where each pixel has its nearest reference's value.

        `per_reference` is flat, with one value for each reference in reading order. Nearness is to
        a block's centre. The Wiener pass uses this to map the variance that is left in its groups.
        """
        values = per_reference.reshape(self.reference_counts)  # the (z, y, x) grid of references
        # Each round turns one axis from references into pixels.
        axes = zip(self._inside, self._search.block, self._search.steps, strict=True)
        for axis, (inside, side, step) in enumerate(axes):
            # A reference is nearest for the `step` pixels in the middle of its block.
            middle_start = (side - step) // 2
            positions = np.arange(inside.start, inside.stop)  # in the padded stack
            nearest = (positions - middle_start) // step
            # Pixels beyond the outermost middles take the first or the last reference.
            values = values.take(nearest, axis, mode="clip")
        return values
