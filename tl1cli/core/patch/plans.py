"""The passes that each effort makes, on pictures and on volumes."""

from dataclasses import replace
from typing import NamedTuple

from tl1cli.core.patch.blocks import Grouping
from tl1cli.settings import Effort


class Plan(NamedTuple):
    first: Grouping
    second: Grouping | None
    low_rank: tuple[tuple[Grouping, float], ...] = ()
    """Each round's groups, and the share of what was removed that it puts back first."""
    caution: float = 1.0
    """Multiplies the first pass's noise. Fewer of a cube's coefficients hold signal."""
    noisy_share: float = 0.15
    """Of a later pass's guide: it puts back faint detail that the estimate lost."""
    halved: "Plan | None" = None
    """For a copy of half the size. Noise that is wider than a block looks like signal to it, and
    stays as faint blotches. In the half it fits, so that supplies the lowest frequencies."""
    keeps_first: bool = False
    """Whether the first channel only serves to find the groups."""


# The margins differ so that the passes' grids of references are staggered.
_FIRST = Grouping((1, 8, 8), step=4, size=16, radius=16, dense=6, overlap=0.2, margin=4)
_SECOND = Grouping((1, 8, 8), step=4, size=16, radius=14, dense=6, overlap=0.05, margin=2)
_SQUARES = Plan(_FIRST, _SECOND)
_SPARSE = Grouping((1, 8, 8), step=8, size=16, radius=6, dense=0, overlap=0.3, taper=1)
PICTURE: dict[Effort, Plan] = {
    "fast": Plan(_SPARSE, replace(_SPARSE, margin=4), noisy_share=0),
    "normal": _SQUARES,
    "best": _SQUARES._replace(
        low_rank=(
            (Grouping((1, 6, 6), step=4, size=48, radius=20, overlap=0.05, margin=1), 0.7),
            (Grouping((1, 8, 8), step=4, size=48, radius=20, overlap=0.03, margin=3), 0.35),
        ),
        halved=_SQUARES,
    ),
}

# Under correlated noise, blocks share it over a distance, so matches are sought farther off. Its
# spectrum is close to the picture's, so the first pass must leave more to the second.
_APART = Plan(
    replace(_FIRST, overlap=0.5, radius=20),
    replace(_SECOND, overlap=0.2, radius=18),
    noisy_share=0.3,
)
# The low-rank rounds take such noise for white, and lose up to 0.6 dB of dense texture. So the
# best effort goes into a finer grid of references and a wider search instead.
_DENSE = _APART._replace(
    first=replace(_APART.first, step=2, radius=24),
    second=replace(_SECOND, overlap=0.2, step=2, radius=22),
)
BLOTCHY: dict[Effort, Plan] = {
    "fast": PICTURE["fast"],
    "normal": _APART._replace(caution=0.87, halved=_APART),
    "best": _DENSE._replace(caution=0.88, halved=_DENSE),
}

# The luma of a camera's photographs, which are large and are seldom measured on. These plans were
# chosen on PolyU, high-ISO crops and Kodak, as the quickest that score as those above do.
_FAR = replace(_SPARSE, radius=16, overlap=0.5)
BLOTCHY_LUMA: dict[Effort, Plan] = {
    "fast": Plan(replace(_FAR, radius=8), second=None, caution=0.72),
    "normal": Plan(
        replace(_FAR, radius=22, dense=8),
        replace(_SECOND, overlap=0.3, radius=18),
        caution=0.88,
        noisy_share=0.7,
        halved=Plan(_FAR, replace(_FAR, overlap=0.2, margin=4), noisy_share=0.3),
    ),
    "best": BLOTCHY["best"],
}

# Chroma alone. It mostly comes at half the size, where these blocks span what luma's do.
_SMALL = Grouping((1, 4, 4), step=4, size=16, radius=18, dense=0, overlap=0.5, taper=2.2)
_GUIDED = Plan(_SMALL, replace(_SMALL, block=(1, 5, 5), margin=2), noisy_share=0, keeps_first=True)
CHROMA: dict[Effort, Plan] = {
    "fast": _GUIDED._replace(first=replace(_SMALL, radius=10), second=None, caution=0.8),
    "normal": _GUIDED,
    "best": _GUIDED,
}

_CUBES = Plan(
    Grouping((4, 4, 4), step=3, size=16, radius=5, pages=4, overlap=0.2, taper=2),
    Grouping((5, 5, 5), step=3, size=16, radius=5, pages=3, overlap=0.05, taper=2),
    caution=1.13,
)
VOLUME: dict[Effort, Plan] = {
    "fast": _CUBES._replace(
        first=Grouping((4, 4, 4), step=4, size=16, radius=3, pages=2, overlap=0.2),
        second=Grouping((4, 4, 4), step=4, size=16, radius=3, pages=2, overlap=0.2, margin=2),
    ),
    "normal": _CUBES,
    "best": _CUBES._replace(
        low_rank=((Grouping((4, 4, 4), step=3, size=48, radius=5, pages=4, margin=1), 0.45),)
    ),
}

# An alignment is a multiple of every step. Beyond a halo, a tile's edge makes no visible change.
ALIGNMENT, HALO = 8, 56
FAST_HALO = 40  # enough for a picture at that effort
VOLUME_ALIGNMENT, VOLUME_HALO = (12, 12, 12), (12, 12, 12)
FRAMES_ALIGNMENT, FRAMES_HALO = (1, 16, 16), (2, 80, 80)
