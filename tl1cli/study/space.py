"""The range of each method's parameters, as a unit cube for the optimiser.

Every method gets the same treatment. Its shape parameters have an axis each. The last axis is mu,
relative to what the penalty charges for pure noise: measured so, the best mu hardly moves with the
shape, and the optimiser need not follow a narrow, curved ridge.
"""

import math
from dataclasses import replace

import numpy as np

from tl1cli.core.solver import AdmmSolver
from tl1cli.frozen import frozen
from tl1cli.settings import MODEL_PARAMETERS, Settings

Point = dict[str, float]

_DIGITS = 4  # a trial's parameters are rounded, so that a file can state exactly what was tried


@frozen
class _ParameterRange:
    """The values of one parameter that are searched, mapped to positions from 0 to 1."""

    low: float
    high: float
    logarithmic: bool = True

    def value(self, position: float) -> float:
        if self.logarithmic:
            return self.low * math.pow(self.high / self.low, position)
        return self.low + position * (self.high - self.low)

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Space:
    """The candidates around `start`, a method's automatic choice at noise level `sigma`."""

    def __init__(self, start: Settings, sigma: float) -> None:
        knee = _ParameterRange(0.3 * sigma, 300 * sigma)  # from nearly l0 to nearly TV
        axes = {
            "a": knee,
            "gamma": knee,
            "alpha": _ParameterRange(0, 1, logarithmic=False),
            "curvature": _ParameterRange(0.001, 10),
            "mu": _ParameterRange(1 / 6, 6),
        }
        self._axes = {name: axes[name] for name in MODEL_PARAMETERS[start.method]}
        self._start = start
        self._noise = sigma * np.random.default_rng(0).standard_normal((32, 32))

    @property
    def start(self) -> Point:
        return {
            name: axis.position(1 if name == "mu" else getattr(self._start, name))
            for name, axis in self._axes.items()
        }

    def settings(self, point: Point) -> Settings:
        values = {name: axis.value(point[name]) for name, axis in self._axes.items()}
        shaped = replace(self._start, **values)  # type: ignore[arg-type]
        values["mu"] *= (self._start.mu or 1) * self._charge(shaped) / self._charge(self._start)
        rounded = {name: float(f"{value:.{_DIGITS}g}") for name, value in values.items()}
        return replace(self._start, **rounded)  # type: ignore[arg-type]

    def _charge(self, settings: Settings) -> float:
        if settings.method == "tl1-patch":  # the same penalty, on other noise-sized coefficients
            settings = replace(settings, method="tl1")
        model = AdmmSolver.of(settings).model
        return model.penalty.value(model.differences.apply(self._noise))
