"""Measures the noise, and holds the result to what --noise and --sigma say.

    kind       level                     spectrum
    auto       as found                  as found
    white      one                       flat
    camera     by place                  as found
    poisson    by brightness             as found
    rician     by place, with a floor    as found

A level is a standard deviation of the noise, and the floor is the bias of MRI magnitudes in dark
places. With --sigma every page and place has that level, unless "poisson" or "rician" is named too.

A guide is a second exposure or a map of sigma, which the user gives with the image. What it shows
replaces the estimate from the image alone. A map of sigma is obeyed under every kind.
"""

from dataclasses import replace

from tl1cli.noise import estimator
from tl1cli.noise.model import NoiseModel
from tl1cli.noise.rician import RicianTransform
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Guide, NoiseKind

# Of luma's noise level. Independent channels give chroma as much as luma, and channels that share
# their noise give it none, so this lies halfway.
_MIN_INDEPENDENT_CHROMA = 1 / 2


def measure_noise(
    sample: Sample,
    kind: NoiseKind,
    sigma: float | None = None,
    *,
    one_level: bool = False,
    is_series: bool = False,
    guide: Guide | None = None,
) -> NoiseModel:
    """The noise model of a sample, held to the user's `kind` of noise and to any given `sigma`.

    `one_level` forbids a level that varies, except as the named kind implies. `is_series` says that
    the pages show one scene, so that their differences show the noise. `guide` says what the
    sample's guide is, if that is to be used.
    """
    is_complex_series = is_series and len(sample.channels) == 2  # real and imaginary parts
    if is_complex_series and kind in ("poisson", "rician"):
        kind = "auto"  # those parts have Gaussian noise, and no floor
    may_vary = sigma is None and not one_level and kind != "white"

    if is_series:
        from tl1cli.noise.series.estimator import estimate  # most images start sooner without it
    else:
        estimate = estimator.estimate
    model = estimate(sample, kind, may_vary=may_vary, needs_level=sigma is None)
    model = _held_to_kind(model, kind)

    if guide and sample.guide is not None:
        from tl1cli.noise.guided import measure_with_guide

        # As "camera", the noise keeps its spectrum, but no growth with brightness is sought.
        guided_kind: NoiseKind = "camera" if kind == "auto" and not may_vary else kind
        model = measure_with_guide(model, sample, guide, guided_kind, is_series=is_series)
        if guide == "second exposure":
            model = _held_to_kind(model, kind)
        if one_level:
            model = replace(model, level_map=None)

    return model if sigma is None else _held_to_sigma(model, sigma, kind)


def _held_to_kind(model: NoiseModel, kind: NoiseKind) -> NoiseModel:
    """The model without whatever the named kind rules out, by the table at the top of this file.

    "white" and "camera" also become its label. The estimators set the other labels themselves.
    """
    if kind == "white":
        return replace(model, kind=kind, level_map=None, spectrum=None, correlation=None)
    if kind == "camera":
        return replace(model, kind=kind)
    if kind == "poisson":
        return replace(model, level_map=None)
    return model


def _held_to_sigma(measured: NoiseModel, sigma: float, kind: NoiseKind) -> NoiseModel:
    """The model with the user's `sigma` at every place and on every page.

    If the measurement found more than plain white noise, it is scaled to that sigma, and keeps its
    spectrum, any growth with brightness, and the ratios between the levels of its planes (luma and
    chroma). Otherwise, or if either sigma is 0, every plane gets white noise of exactly that sigma.
    """
    # Channels that share their noise, as in a grey picture stored as RGB, put it all into luma.
    is_mostly_in_luma = min(measured.levels) < _MIN_INDEPENDENT_CHROMA * measured.levels[0]
    has_structure = measured.kind != "white" or is_mostly_in_luma or measured.guide is not None
    can_be_scaled = sigma != 0 and measured.sigma != 0
    if has_structure and can_be_scaled:
        return replace(measured.scaled_to(sigma), level_map=None, page_levels=())

    white = NoiseModel.white(sigma, len(measured.levels))
    if kind == "rician" and sigma != 0:  # nothing was measured, but there is still a floor
        return replace(white, kind=kind, vst=RicianTransform())
    white = replace(white, support=measured.support, kurtosis=measured.kurtosis)
    return _held_to_kind(white, kind)
