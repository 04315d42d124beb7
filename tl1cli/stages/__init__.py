"""The steps before and after a solve.

A *stage* is a pair of steps. `forward` prepares a block of pixels for the solver, and `inverse`
takes the solver's result back. The engine runs each tile forward through a list of stages, solves
it, and runs the result back through them in reverse order:

    outer.forward -> inner.forward -> solver -> inner.inverse -> outer.inverse

A stage is an immutable value that holds no pixels, so any thread or process can apply it to any
tile. One that depends on the image has a `fit`, which makes it from a sample.

Before the noise is measured:

    repeats.py          undoes an enlargement that repeated pixels
    interpolation.py    undoes a smooth enlargement
    despeckle.py        --despeckle: fills hot pixels and other impulses
    lattice.py          sets aside a periodic pattern that fills the image
    difference.py       --noise-from: isolates the noise with a second exposure
    same_scene.py       checks that the second exposure shows the same scene

Around the solver:

    fill.py             guesses values for hidden pixels and holes
    whitening.py        evens out the noise by a transform or by weights; luma and chroma
    series.py           the forms of those stages for a series of pages

On the result alone:

    residual.py         gives back the faint spots and lattices that were removed with the noise
    flux.py             --keep-flux: gives back all low frequencies of what was removed
    finishing.py        a last blur, --grain, and the brightness of each page of a volume

--destripe runs before all stages. Its files are in stripes/.
"""

from typing import Self

from tl1cli.core.arrays import Floats
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.sample import Sample


class Stage:
    """The stage that changes nothing. A subclass overrides the steps that it needs."""

    @property
    def footprint(self) -> Footprint:
        """The halo and the alignment that a tile needs for this stage. The default is none.

        With a halo of WHOLE_AXIS, the stage gets whole rows, columns or stacks. Its output is then
        cut into tiles again for the stages that follow.
        """
        return Footprint()

    def fixed(self, sample: Sample) -> Self:
        """A copy that measures on this sample of pages, once, what it would measure on each tile.

        It then treats all images alike, as a stored fit must.
        """
        return self

    def forward(self, block: Block) -> Block:
        """The block as the next stage, or the solver, is to see it.

        It must not modify `block`, which `inverse` gets too.
        """
        return block

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The denoised channels of `block`, given the `result` of denoising `forward(block)`.

        It may overwrite `result`.
        """
        return result
