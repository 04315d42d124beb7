"""`tl1 upscale`."""

from typing import Annotated

from tl1cli.cli.options import EVERYDAY, option
from tl1cli.cli.restore_options import UNUSED_WITHOUT_BLUR, AutoMethod, Noise, Strength
from tl1cli.cli.solve_options import SolveOptions, with_solve_options
from tl1cli.settings import check_restoring_model


@with_solve_options(without=UNUSED_WITHOUT_BLUR)
def upscale(
    given: SolveOptions,
    scale: Annotated[
        int, option(EVERYDAY, "How many times as high and wide: 2, 3 or 4.", metavar="N")
    ],
    denoise: Annotated[
        bool, option(EVERYDAY, "Remove the noise, rather than enlarge it.", "--denoise")
    ] = False,
    method: AutoMethod = "auto",
    strength: Strength = None,
    noise: Noise = None,
) -> None:
    """Enlarge images, so that they shrink back to what they were.

    Examples:
      tl1 upscale photo.png --scale 2               writes photo.upscaled.png
      tl1 upscale maps/ -o out/ --scale 4           with their georeferencing
      tl1 upscale scan.tif --scale 3 --denoise      without the noise
    """
    from tl1cli.cli.launch import launch
    from tl1cli.tasks.restore import UpscaleTask

    check_restoring_model(given.flags)
    flags = {"scale": scale, "denoise": denoise}
    launch(given, UpscaleTask, flags=flags, scale=scale, denoise=denoise)
