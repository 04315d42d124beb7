"""Sources whose noise comes from counting: photons on a detector, and a path tracer's samples.

A source takes a clean (C, h, w) picture from about 0 to 1, and returns an `Exposure` of
(REPEATS, C, h, w) noisy copies. None of these uses `level`, the standard deviation that is asked
for, since the counts decide the noise. An option listed twice in `rng.choice` is twice as likely.

`normal_repeats` gives standard normal values in the shape of its argument, for each copy. A gain is
a filter's factor on the amplitude of each frequency, and `random_gain` is not normalised.
"""

import numpy as np

from fitting.draws import Array, Rng, log_uniform
from fitting.simulator.exposure import REPEATS, Exposure, gamma_repeats, normal_repeats
from fitting.simulator.filters import filtered, random_gain, resampled

_MIN_SPAN = 1e-6  # keeps an exposure that came out flat from dividing by 0
_MAX_EVENTS = 9  # the count that `rare_events` shows as white, and the most that a pixel holds


def photons(rng: Rng, clean: Array, level: float) -> Exposure:
    """Poisson counts of mean clean * peak, divided by the peak, mostly with a detector's own noise.

    One time in four the counts are variance-stabilised instead, since the noise estimator also
    runs its network on stabilised images. The peaks are set by judgement, from under one photon at
    white to a bright exposure.
    """
    typical_peak = log_uniform(rng, 0.5, 3000)  # photons in a white pixel
    peak = typical_peak * np.exp(rng.normal(0, 0.2, (len(clean), 1, 1)))  # for each channel
    expected = clean * peak
    counts = rng.poisson(expected, (REPEATS, *clean.shape)).astype(np.float32)

    is_ideal_counter = rng.random() < 0.35
    if not is_ideal_counter:
        counts = _through_detector(rng, counts, expected)

    if rng.random() < 0.25:
        return Exposure(_stabilised(rng, counts))
    if is_ideal_counter:
        # One divisor for all the channels keeps their values on one grid of whole counts.
        mean_peak = peak.mean()
        return Exposure(counts / mean_peak, is_signal_dependent=True, count_step=1 / mean_peak)
    return Exposure(counts / peak, is_signal_dependent=True)


def _through_detector(rng: Rng, counts: Array, expected: Array) -> Array:
    """The counts with Gaussian noise of variance excess**2 * counts + read_noise**2 added.

    Then signal and noise may be resampled together, or the noise alone may be filtered. The noise
    is `counts` less their (C, h, w) mean, `expected`. `counts` is overwritten. The ranges are set
    by judgement, from a nearly ideal detector to a photomultiplier or a camera with a few electrons
    of read noise.
    """
    excess = rng.choice([0, rng.uniform(0.2, 0.8)])  # a share of the shot noise
    read_noise = log_uniform(rng, 0.01, 3)  # photons
    sigma = np.sqrt(excess**2 * counts + read_noise**2)
    counts += sigma * normal_repeats(rng, expected)

    if rng.random() < 0.35:
        return resampled(rng, counts)  # filtered or enlarged, with the brightness kept
    if rng.random() < 0.2:
        return expected + filtered(counts - expected, random_gain(rng, expected.shape))
    return counts


def _stabilised(rng: Rng, counts: Array) -> Array:
    """The counts after a random variance-stabilising transform, scaled to run from 0 to 1.

    With x = counts / offset, it is (x + 1)**p / p, which goes on below x = 0 as a line of slope 1.
    At p = 1/2 it has the form of the Anscombe transform. The ranges are set by judgement, to leave
    the noise only nearly even, as a fitted transform does.
    """
    offset = log_uniform(rng, 0.3, 3)  # photons
    exponent = rng.choice([0.5, rng.uniform(0.3, 0.75)])  # p
    x = counts / offset
    linear_part = np.minimum(x, 0)
    power_part = (np.maximum(x, 0) + 1) ** exponent / exponent
    transformed = linear_part + power_part
    return (transformed - transformed.min()) / (np.ptp(transformed) + _MIN_SPAN)


def filtered_photons(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with Poisson noise that a random filter has correlated.

    The picture passes through the same filter, or stays sharp, as if it had been sharpened again.
    The peaks are set by judgement, to moderate counts.
    """
    peak = log_uniform(rng, 5, 600)  # photons in a white pixel
    counts = rng.poisson(clean * peak, (REPEATS, *clean.shape))
    noise = (counts / peak - clean).astype(np.float32)

    gain = random_gain(rng, clean.shape)
    gain = gain / gain[0, 0]  # a factor of 1 at frequency 0 keeps the brightness
    is_picture_filtered = rng.random() < 0.4
    signal = filtered(clean, gain) if is_picture_filtered else clean
    return Exposure(signal + filtered(noise, gain), is_signal_dependent=True)


def rare_events(rng: Rng, clean: Array, level: float) -> Exposure:
    """Poisson counts at so low a rate that most pixels are 0, in units of 1 / _MAX_EVENTS.

    The rate follows the picture plus a flat background. Two detectors in three register at most one
    event in a pixel. The rates are set by judgement, so that the result looks like scattered dots.
    """
    relative_background = log_uniform(rng, 0.02, 3)  # about in mean brightnesses
    rate = clean + relative_background * (clean.mean() + 0.01)
    mean_rate = log_uniform(rng, 0.01, 0.4)  # events in a pixel
    rate *= mean_rate / rate.mean()

    events = rng.poisson(rate, (REPEATS, *clean.shape))
    saturation = rng.choice([1, 1, _MAX_EVENTS])  # events
    counts = np.minimum(events, saturation).astype(np.float32)
    return Exposure(counts / _MAX_EVENTS, is_signal_dependent=True, count_step=1 / _MAX_EVENTS)


def path_traced(rng: Rng, clean: Array, level: float) -> Exposure:
    """A Monte Carlo render: linear light, times gamma noise of mean 1 and variance 1 / paths.

    The channels share their paths, and so all or most of their noise. The ranges are set by
    judgement, from a preview to a nearly finished render, with lamps far brighter than white.
    """
    display_exponent = rng.uniform(1, 2.2)  # undoes a display's tone curve
    ambient_light = log_uniform(rng, 0.003, 0.05)  # a share of white
    light = clean**display_exponent + ambient_light
    if rng.random() < 0.25:  # a square lamp in view
        top, left = rng.integers(clean.shape[1], size=2)
        lamp_side = round(log_uniform(rng, 2, 24))  # pixels
        lamp_gain = log_uniform(rng, 10, 1e4)
        light[:, top : top + lamp_side, left : left + lamp_side] *= lamp_gain

    paths = log_uniform(rng, 4, 400)  # for each pixel
    shared_factor = gamma_repeats(rng, paths, (1, *clean.shape[1:]))  # (REPEATS, 1, h, w)
    # Each channel's own noise, as a share of the shared noise's deviation, 1 / sqrt(paths).
    own_share = rng.choice([0, 0, rng.uniform(0, 0.5)])
    own_noise = own_share * normal_repeats(rng, clean) / paths**0.5
    return Exposure(light * (shared_factor + own_noise), is_signal_dependent=True)
