"""`tl1 deblur`."""

from pathlib import Path
from typing import Annotated

from tl1cli.cli.options import EVERYDAY, SOLVER, option
from tl1cli.cli.restore_options import UNUSED, Noise
from tl1cli.cli.solve_options import SolveOptions, with_solve_options
from tl1cli.settings import Boundary, Method, check_restoring_model

_PSF = "An image or .npy of the blur, gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES."
_BOUNDARY = "periodic if the blur wrapped around, else reflect; the edges tell."


@with_solve_options(without=UNUSED)
def deblur(
    given: SolveOptions,
    psf: Annotated[str, option(EVERYDAY, _PSF, "--psf", metavar="PSF")],
    method: Annotated[
        Method | None, option(EVERYDAY, "tl1 (default), tl1-patch, auto or tv.", metavar="NAME")
    ] = None,
    noise: Noise = None,
    boundary: Annotated[Boundary | None, option(SOLVER, _BOUNDARY, metavar="KIND")] = None,
) -> None:
    """Remove a known blur, and the noise with it.

    Examples:
      tl1 deblur photo.png --psf motion:15,30       writes photo.deblurred.png
      tl1 deblur scans/ -o out/ --psf gaussian:1.5  a whole tree
      tl1 deblur stack.tif --psf bead.tif --volume  a z-stack, with a 3-D PSF
    """
    from tl1cli.cli.launch import launch
    from tl1cli.tasks.companions import read_psf
    from tl1cli.tasks.restore import DeblurTask

    check_restoring_model(given.flags)
    spread = read_psf(psf, given.settings, given.max_pixels, given.dataset)
    reads = [] if isinstance(spread.channels[0], str) else [Path(psf)]
    flags = {"psf": reads[0] if reads else psf, "boundary": boundary}
    launch(given, DeblurTask, reads=reads, flags=flags, psf=spread, boundary=boundary)
