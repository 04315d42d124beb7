"""Bayesian optimisation on the unit cube, with Optuna's tree-structured Parzen estimator."""

import warnings
from collections.abc import Callable

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from tl1cli.study.space import Point

# The estimator finds the right area quickly but is slow to settle. So the trials are spent in
# rounds, each reaching only this far from the best point so far.
_REACHES = (1, 0.3, 0.15, 0.07, 0.03)


def maximise(score: Callable[[Point], float], start: Point, *, trials: int, seed: int) -> Point:
    """The best of `trials` points, of which `start` is the first."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    random = np.random.default_rng(seed)
    tried = [(start, score(start))]

    def best() -> Point:
        return max(tried, key=lambda trial: trial[1])[0]

    for reach, turns in zip(_REACHES, np.array_split(range(1, trials), len(_REACHES)), strict=True):
        box = {name: (max(x - reach, 0), min(x + reach, 1)) for name, x in best().items()}
        ranges: dict[str, BaseDistribution] = {
            name: FloatDistribution(*ends) for name, ends in box.items()
        }
        study = _new_study(int(random.integers(2**32)))
        study.add_trials(
            optuna.trial.create_trial(params=point, distributions=ranges, value=value)
            for point, value in tried
            if all(low <= point[name] <= high for name, (low, high) in box.items())
        )
        for _ in turns:
            trial = study.ask(ranges)
            tried.append((trial.params, score(trial.params)))
            study.tell(trial, tried[-1][1])
    return best()


def _new_study(seed: int) -> optuna.Study:
    with warnings.catch_warnings():  # Optuna 4 calls `multivariate` experimental
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=3, multivariate=True)
    return optuna.create_study(direction="maximize", sampler=sampler)
