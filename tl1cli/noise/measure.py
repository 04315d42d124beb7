"""Measures the noise, and holds the result to what --noise and --sigma say.

    kind       level                     spectrum
    auto       as found                  as found
    white      one                       flat
    camera     by place                  as found
    poisson    by brightness             as found
    rician     by place, with a floor    as found

With --sigma, every page and place has that level, unless "poisson" or "rician" is named too.
A sigma map holds whatever the kind.
"""

from dataclasses import replace

from tl1cli.noise import estimator
from tl1cli.noise.model import NoiseModel
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Guide, NoiseKind


def measure_noise(
    sample: Sample,
    kind: NoiseKind,
    sigma: float | None = None,
    *,
    one_level: bool = False,
    is_series: bool = False,
    guide: Guide | None = None,
) -> NoiseModel:
    """The noise of a sample of pages, or of a series. `one_level` forbids it to vary.

    `guide` is the kind of the sample's guide, if that is to be used.
    """
    estimate = estimator.estimate
    if is_series:
        from tl1cli.noise.series.estimator import estimate  # most images start sooner without it

        if len(sample.channels) == 2 and kind in ("poisson", "rician"):
            kind = "auto"  # the parts of complex numbers have Gaussian noise, and no floor

    may_vary = sigma is None and not one_level and kind != "white"
    found = _of_kind(estimate(sample, kind, may_vary=may_vary, needs_level=sigma is None), kind)
    if guide and sample.guide is not None:
        from tl1cli.noise.guided import guided

        is_even = not may_vary and kind == "auto"
        found = guided(found, sample, guide, "camera" if is_even else kind, is_series=is_series)
        if guide == "second exposure":
            found = _of_kind(found, kind)
        if one_level:
            found = replace(found, level_map=None)
    return found if sigma is None else _at_level(found, sigma, kind)


def _of_kind(found: NoiseModel, kind: NoiseKind) -> NoiseModel:
    if kind == "white":
        return replace(found, kind=kind, level_map=None, spectrum=None, correlation=None)
    if kind == "camera":
        return replace(found, kind=kind)
    if kind == "poisson":
        return replace(found, level_map=None)
    return found


def _at_level(found: NoiseModel, sigma: float, kind: NoiseKind) -> NoiseModel:
    # Channels that share their noise, as in a grey picture stored as RGB, put it all into luma.
    is_in_luma = min(found.levels) < found.levels[0] / 2
    if sigma and found.sigma and (found.kind != "white" or is_in_luma or found.guide):
        return replace(found.scaled_to(sigma), level_map=None, page_levels=())
    flat = NoiseModel.flat(sigma, len(found.levels))
    if sigma and kind == "rician":
        return replace(flat, kind=kind, vst=RicianTransform())
    return _of_kind(replace(flat, support=found.support, kurtosis=found.kurtosis), kind)
