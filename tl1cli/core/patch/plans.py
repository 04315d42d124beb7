"""The tuned numbers of tl1-patch: which passes each effort makes, on each kind of data.

A *pass* finds similar blocks for each *reference* block on a grid, and filters them together.
passes.py says how, and `BlockSearch` what the numbers of a search mean. The *effort* is the user's
choice between time and quality.

Unless a comment says otherwise, the numbers were tuned for PSNR against time: on Set12 and crops of
BSD68, Kodak and FMD for pictures, and on the benchmarks' volumes for cubes.
"""

from dataclasses import replace
from typing import NamedTuple

from tl1cli.core.patch.blocks import BlockSearch
from tl1cli.settings import Effort


class LowRankPass(NamedTuple):
    """One pass that shrinks singular values."""

    search: BlockSearch
    noisy_share: float
    """The pass filters estimate + noisy_share (noisy - estimate)."""


class PassPlan(NamedTuple):
    """The passes of one run, in their order."""

    first: BlockSearch
    """The search of the first pass, which applies the TL1 prox to transform coefficients."""
    wiener: BlockSearch | None
    """The search of the Wiener pass; None to leave that pass out."""
    low_rank: tuple[LowRankPass, ...] = ()
    half_size: "PassPlan | None" = None
    """The plan of a run at half the height and width, which supplies the lowest frequencies."""
    first_noise_factor: float = 1.0
    """Multiplies the noise level in the first pass, and so its threshold."""
    guide_noisy_share: float = 0.15
    """The passes after the first match blocks on estimate + this share of (noisy - estimate), which
    restores faint detail that the estimate lost."""
    keeps_luma: bool = False
    """Whether the first channel is left as it is, and only serves to find the groups."""


# Pictures with white noise, and the pages of a time-lapse.
# Within a plan the margins differ, so that the passes' grids of references are staggered.
_FIRST = BlockSearch(
    (1, 8, 8), step=4, group_size=16, radius=16, dense_radius=6, overlap_penalty=0.2, margin=4
)
_WIENER = replace(_FIRST, radius=14, overlap_penalty=0.05, margin=2)
# With a step of 8, references do not overlap, and there are a quarter as many as with a step of 4.
_SPARSE = BlockSearch(
    (1, 8, 8), step=8, group_size=16, radius=6, dense_radius=0, overlap_penalty=0.3, kaiser_beta=1
)
_LOW_RANK_6X6 = BlockSearch(
    (1, 6, 6), step=4, group_size=48, radius=20, overlap_penalty=0.05, margin=1
)
_LOW_RANK_8X8 = replace(_LOW_RANK_6X6, block=(1, 8, 8), overlap_penalty=0.03, margin=3)
PICTURE: dict[Effort, PassPlan] = {
    "fast": PassPlan(_SPARSE, replace(_SPARSE, margin=4), guide_noisy_share=0),
    "normal": PassPlan(_FIRST, _WIENER),
    "best": PassPlan(
        _FIRST,
        _WIENER,
        low_rank=(
            LowRankPass(_LOW_RANK_6X6, noisy_share=0.7),
            LowRankPass(_LOW_RANK_8X8, noisy_share=0.35),
        ),
        half_size=PassPlan(_FIRST, _WIENER),
    ),
}

# Pictures with correlated noise. Nearby blocks share such noise, so matches are sought farther off.
# The noise has much the same spectrum as the picture, so the first pass must shrink less, and leave
# more to the Wiener pass.
_WIDE_SEARCH = PassPlan(
    first=replace(_FIRST, overlap_penalty=0.5, radius=20),
    wiener=replace(_WIENER, overlap_penalty=0.2, radius=18),
    guide_noisy_share=0.3,
)
# The low-rank passes take such noise for white, and lose up to 0.6 dB on the dense texture of SEM
# sections. So the best effort goes into a finer grid of references and a wider search instead.
_FINE_GRID = PassPlan(
    first=replace(_FIRST, overlap_penalty=0.5, radius=24, step=2),
    wiener=replace(_WIENER, overlap_penalty=0.2, radius=22, step=2),
    guide_noisy_share=0.3,
)
CORRELATED: dict[Effort, PassPlan] = {
    "fast": PICTURE["fast"],
    "normal": _WIDE_SEARCH._replace(first_noise_factor=0.87, half_size=_WIDE_SEARCH),
    "best": _FINE_GRID._replace(first_noise_factor=0.88, half_size=_FINE_GRID),
}

# The luma of a camera's photographs, which are large, and seldom used for measurements. These plans
# were chosen on PolyU, high-ISO crops and Kodak, as the quickest that score as CORRELATED does.
_SPARSE_WIDE = replace(_SPARSE, radius=16, overlap_penalty=0.5)
CORRELATED_LUMA: dict[Effort, PassPlan] = {
    "fast": PassPlan(first=replace(_SPARSE_WIDE, radius=8), wiener=None, first_noise_factor=0.72),
    "normal": PassPlan(
        first=replace(_SPARSE_WIDE, radius=22, dense_radius=8),
        wiener=replace(_WIENER, overlap_penalty=0.3, radius=18),
        first_noise_factor=0.88,
        guide_noisy_share=0.7,
        half_size=PassPlan(
            first=_SPARSE_WIDE,
            wiener=replace(_SPARSE_WIDE, overlap_penalty=0.2, margin=4),
            guide_noisy_share=0.3,
        ),
    ),
    "best": CORRELATED["best"],
}

# Chroma alone, with groups that are found on luma. Chroma is mostly denoised at half the size,
# where these small blocks cover about as much of the scene as 8x8 blocks do at the full size.
_SMALL = BlockSearch(
    (1, 4, 4),
    step=4,
    group_size=16,
    radius=18,
    dense_radius=0,
    overlap_penalty=0.5,
    kaiser_beta=2.2,
)
_GROUPED_BY_LUMA = PassPlan(
    first=_SMALL,
    wiener=replace(_SMALL, block=(1, 5, 5), margin=2),
    guide_noisy_share=0,
    keeps_luma=True,
)
CHROMA: dict[Effort, PassPlan] = {
    "fast": _GROUPED_BY_LUMA._replace(
        first=replace(_SMALL, radius=10), wiener=None, first_noise_factor=0.8
    ),
    "normal": _GROUPED_BY_LUMA,
    "best": _GROUPED_BY_LUMA,
}

# Volumes. Fewer of a cube's coefficients hold signal than of a square's, so the first pass has a
# higher threshold. A step of 4 in the Wiener pass would lose 0.07 dB on a micro-CT.
_CUBE = BlockSearch((4, 4, 4), step=3, group_size=16, radius=5, page_radius=4)
_SPARSE_CUBE = replace(_CUBE, step=4, radius=3, page_radius=2, overlap_penalty=0.2)
_CUBES = PassPlan(
    first=replace(_CUBE, overlap_penalty=0.2, kaiser_beta=2),
    wiener=replace(_CUBE, block=(5, 5, 5), page_radius=3, overlap_penalty=0.05, kaiser_beta=2),
    first_noise_factor=1.13,
)
VOLUME: dict[Effort, PassPlan] = {
    "fast": _CUBES._replace(first=_SPARSE_CUBE, wiener=replace(_SPARSE_CUBE, margin=2)),
    "normal": _CUBES,
    "best": _CUBES._replace(
        low_rank=(LowRankPass(replace(_CUBE, group_size=48, margin=1), noisy_share=0.45),)
    ),
}

# For an image that is solved in tiles. All are in pixels, and the triples are along (z, y, x).
# A tile must start at a multiple of the alignment, so that its grids match the whole image's.
# Derived: the least common multiple of the steps above, and for frames of motion.py's cells.
ALIGNMENT = 8
VOLUME_ALIGNMENT = (12, 12, 12)
FRAMES_ALIGNMENT = (1, 16, 16)
# A tile must read a halo beyond what it writes. Found by trial: farther than this from a tile's
# edge, the edge makes no visible change.
HALO = 56
FAST_HALO = 40  # for a picture at the fast effort
VOLUME_HALO = (12, 12, 12)
FRAMES_HALO = (2, 80, 80)
