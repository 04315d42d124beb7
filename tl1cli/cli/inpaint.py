"""`tl1 inpaint`."""

from pathlib import Path
from typing import Annotated

from tl1cli.cli.options import EVERYDAY, option
from tl1cli.cli.restore_options import UNUSED_WITHOUT_BLUR, AutoMethod, Noise, Strength
from tl1cli.cli.solve_options import SolveOptions, with_solve_options
from tl1cli.settings import check_restoring_model

_MISSING = "White where pixels are to be filled: one file, or a folder paired by name."


@with_solve_options(without=UNUSED_WITHOUT_BLUR)
def inpaint(
    given: SolveOptions,
    missing: Annotated[Path | None, option(EVERYDAY, _MISSING, metavar="MASK")] = None,
    denoise: Annotated[
        bool, option(EVERYDAY, "Denoise the known pixels too.", "--denoise")
    ] = False,
    method: AutoMethod = "auto",
    strength: Strength = None,
    noise: Noise = None,
) -> None:
    """Fill missing pixels: those in a mask, or else NaN and no-data ones.

    Examples:
      tl1 inpaint scan.png --missing scratches.png  writes scan.inpainted.png
      tl1 inpaint scans/ --missing masks/ -o out/   a mask for each image
      tl1 inpaint elevation.tif                     fills the no-data pixels
    """
    from tl1cli.cli.launch import launch
    from tl1cli.tasks.restore import InpaintTask

    check_restoring_model(given.flags)
    launch(given, InpaintTask, masks=missing, flags={"denoise": denoise}, denoise=denoise)
