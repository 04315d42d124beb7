"""Finds the parameters with which a method does best on some cases."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from statistics import fmean, median

from tl1cli.batch.running.work import Share
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.settings import MODEL_PARAMETERS, Method, Settings
from tl1cli.study.cases import Metric, StudyCase, Window
from tl1cli.study.optimiser import maximise
from tl1cli.study.space import Point, Space

_EXACT = 150.0  # dB; one exactly restored image must not make every mean infinite


@frozen(kw_only=True)
class Search:
    metric: Metric = "ssim"
    window: Window = "gaussian"
    trials: int
    seed: int = 0

    def check(self, case: StudyCase) -> None:
        """Raises ImageError for a case that cannot be tuned on."""
        if not case.sigma:
            raise ImageError("the noisy image is the same as the clean one")
        try:
            case.score(case.noisy, self.metric, self.window)
        except ImageError as error:
            raise ImageError(f"{error}; use --metric psnr") from None

    def __call__(self, method: Method, cases: Sequence[StudyCase], share: Share) -> Settings:
        """The one set of parameters with the best mean score."""
        done = count(1)
        with ThreadPoolExecutor(share.threads) as pool:
            starts = list(pool.map(lambda case: _automatic(method, case), cases))
            typical = sorted(starts, key=lambda start: start.mu or 0)[len(starts) // 2]
            space = Space(typical, median(case.sigma for case in cases))

            def mean_score(point: Point) -> float:
                settings = space.settings(point)
                mean = fmean(pool.map(lambda case: self._score(settings, case), cases))
                share.progress(next(done) / self.trials)
                return mean

            best = maximise(mean_score, space.start, trials=self.trials, seed=self.seed)
        return space.settings(best)

    def _score(self, settings: Settings, case: StudyCase) -> float:
        return min(case.score(case.denoise(settings).image, self.metric, self.window), _EXACT)


def _automatic(method: Method, case: StudyCase) -> Settings:
    """What the method chooses when it is told the noise level."""
    solution = case.denoise(Settings(method=method, sigma=case.sigma, noise="white"))
    model = {name: getattr(solution, name) for name in MODEL_PARAMETERS[method]}
    if None in model.values():
        raise ImageError(f"{method} finds no noise to remove")
    return Settings(method=method, **model)
