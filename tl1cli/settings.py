"""Everything that decides how an image is denoised, as one frozen and validated value."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal, get_args

from tl1cli.errors import UsageError
from tl1cli.frozen import frozen

Method = Literal["tl1", "tv", "l1-l2", "mcp", "log-tv", "tl1-patch", "tl1-lowrank", "auto"]
Boundary = Literal["reflect", "periodic"]
Backend = Literal["auto", "native", "numpy"]
NoiseKind = Literal["auto", "white", "camera", "poisson", "rician"]
Guide = Literal["second exposure", "sigma map"]
"""What a user can give beside an image, to show its noise."""
Effort = Literal["fast", "normal", "best"]
Destripe = Literal["auto", "vertical", "horizontal", "rings"]
Bayer = Literal["RGGB", "BGGR", "GRBG", "GBRG", "none"]
Dtype = Literal["float32"]
SERIES_METHOD: Method = "tl1-lowrank"
DEBLOCK = "--deblock"
LEAST_PAGES = 6
"""Of a series. With fewer, the noise cannot be told from the signal along it."""

# The settings that define each method's model. Those left at None are chosen per image.
MODEL_PARAMETERS: dict[Method, tuple[str, ...]] = {
    "tl1": ("a", "mu"),
    "tv": ("mu",),
    "l1-l2": ("alpha", "mu"),
    "mcp": ("gamma", "mu"),
    "log-tv": ("a", "curvature", "mu"),
    "tl1-patch": ("a", "mu"),
    "tl1-lowrank": (),
    "auto": (),
}
# Those whose model a user can also give to deblur, inpaint and upscale.
_RESTORING_MODELS: tuple[Method, ...] = ("tl1", "tv")
LOOK: dict[str, Any] = {"strength": 1.0, "chroma_strength": None, "grain": 0.0}
"""The settings that are applied to what was chosen and have no part in the choice, with their
defaults."""
_DIRECT_METHODS = ("tl1-patch", SERIES_METHOD)
_ADMM_SETTINGS = ("eta", "beta", "tol_outer", "tol_inner", "max_outer", "max_inner", "boundary")

_KINDS = {
    "method": Method,
    "boundary": Boundary,
    "backend": Backend,
    "noise": NoiseKind,
    "effort": Effort,
    "bayer": Bayer,
    "destripe": Destripe,
    "dtype": Dtype,
}
_CHOICES = {name: get_args(kind) for name, kind in _KINDS.items()}
# Each number's name, with a sensible value to suggest when the given one is impossible.
_POSITIVE = {"a": 1, "mu": 25, "gamma": 0.5, "beta": 50, "data_range": 4095}
_NON_NEGATIVE = {
    "alpha": 0.5,
    "curvature": 0.3,
    "eta": 5,
    "tol_outer": 0.001,
    "tol_inner": 0.001,
    "sigma": 0.1,
    "strength": 1,
    "chroma_strength": 1,
    "grain": 0.4,
}
_SWITCHES = ("paper", "despeckle", "noise_map", "volume", "keep_flux", "deblock", "flatten")
_COUNTS = {"max_outer": 200, "max_inner": 10}


@frozen(kw_only=True)
class Settings:
    """How to denoise. None means "choose for me". `tl1cli.denoise` describes each field."""

    method: Method = "tl1"
    a: float | None = None
    mu: float | None = None
    alpha: float | None = None
    gamma: float | None = None
    curvature: float | None = None

    eta: float | None = None
    beta: float | None = None
    tol_outer: float | None = None
    tol_inner: float | None = None
    max_outer: int | None = None
    max_inner: int | None = None
    boundary: Boundary | None = None
    backend: Backend = "auto"
    paper: bool = False

    sigma: float | None = None
    noise: NoiseKind = "auto"
    strength: float = 1.0
    data_range: float | None = None
    despeckle: bool = False
    noise_map: bool = False
    effort: Effort = "normal"
    volume: bool | None = None
    spacing: tuple[float, float, float] | None = None
    no_data: float | Literal["none"] | None = None
    bayer: Bayer | None = None
    keep_flux: bool = False
    destripe: Destripe | None = None
    channels: tuple[int | str, ...] | None = None
    dtype: Dtype | None = None
    chroma_strength: float | None = None
    grain: float = 0.0
    deblock: bool = False
    flatten: bool = False

    def __post_init__(self) -> None:
        self._check_channels()
        self._check_choices()
        self._check_numbers()
        self._check_spacing()
        self._check_no_data()
        self._check_method()
        if self.backend == "native" and (option := self.beyond_native):
            raise UsageError(f"the native backend does not cover {option}; use --backend auto")

    @property
    def beyond_native(self) -> str | None:
        """An option that only the NumPy backend covers, if any is set."""
        if self.paper:
            return "--paper"
        if self.boundary == "periodic":
            return "--boundary periodic"
        return "--method log-tv" if self.method == "log-tv" else None

    @property
    def model(self) -> dict[str, Any]:
        """The values of this method's `MODEL_PARAMETERS`, by name and in their order."""
        return {name: getattr(self, name) for name in MODEL_PARAMETERS[self.method]}

    @property
    def gives_model(self) -> bool:
        """Whether any of the model is given. The run is then the paper's, with no step added."""
        return bool(self.a or self.mu or self.paper)

    @property
    def allows_shortcuts(self) -> bool:
        """Whether time may be saved where the result hardly changes, as in any blind run."""
        wants_best = self.effort == "best" and self.method == "tl1-patch"
        return not (self.paper or self._given(*self.model, *_ADMM_SETTINGS) or wants_best)

    def strengths(self, planes: int) -> tuple[float, ...]:
        """For each of so many planes. Three are luma and chroma."""
        if planes != 3 or self.chroma_strength is None:
            return (self.strength,) * planes
        return (self.strength, self.chroma_strength, self.chroma_strength)

    @property
    def smooths(self) -> bool:
        """False if the strengths ask for the input back."""
        return bool(self.strength or self.chroma_strength)

    @property
    def is_complete(self) -> bool:
        """Whether the whole model is given, so that nothing depends on the noise."""
        values = self.model.values()
        return bool(values) and None not in values

    def for_method(self, method: Method) -> "Settings":
        """What one of the methods of `auto` gets. ADMM's settings go to those that iterate."""
        unused: dict[str, Any] = dict.fromkeys(_ADMM_SETTINGS if method in _DIRECT_METHODS else ())
        return replace(self, method=method, **unused)

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    def _check_choices(self) -> None:
        for name in self._given(*_CHOICES):
            value = getattr(self, name)
            choices = _CHOICES[name]
            if value not in choices:
                raise UsageError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}")
        for name in self._given(*_SWITCHES):
            if not isinstance(value := getattr(self, name), bool):
                raise UsageError(f"{flag(name)} must be true or false, not {value!r}")

    def _check_numbers(self) -> None:
        for examples, kind, least, wanted in (
            (_POSITIVE, Real, math.ulp(0), "a number above 0"),
            (_NON_NEGATIVE, Real, 0, "a number, 0 or more"),
            (_COUNTS, Integral, 1, "a whole number, 1 or more"),
        ):
            for name in self._given(*examples):
                value = getattr(self, name)
                if type(value) is float and kind is Real and least <= value < math.inf:
                    continue  # a search makes many settings, and checking an ABC is slow
                is_number = isinstance(value, kind) and not isinstance(value, bool)
                if not (is_number and least <= float(value) < math.inf):
                    raise UsageError(
                        f"{flag(name)} must be {wanted}, not {value!r}; "
                        f"try {flag(name)} {examples[name]}, or leave it out"
                    )
                # A NumPy float64 scalar would silently promote float32 images.
                object.__setattr__(self, name, int(value) if kind is Integral else float(value))
        for name in self._given("alpha", "grain"):
            if (share := getattr(self, name)) > 1:
                raise UsageError(
                    f"{flag(name)} must be from 0 to 1, not {share:g}; "
                    f"try {flag(name)} {_NON_NEGATIVE[name]}"
                )

    def _check_spacing(self) -> None:
        if self.spacing is None:
            return
        try:
            z, y, x = map(float, [] if isinstance(self.spacing, str) else self.spacing)
        except (TypeError, ValueError):
            z = y = x = math.nan
        if not all(0 < size < math.inf for size in (z, y, x)):
            raise UsageError(
                f"--spacing must be three numbers above 0, as Z,Y,X, not {self.spacing!r}; "
                "try --spacing 2,0.5,0.5"
            )
        object.__setattr__(self, "spacing", (z, y, x))

    def _check_no_data(self) -> None:
        if self.no_data is None or self.no_data == "none":
            return
        try:
            object.__setattr__(self, "no_data", float(self.no_data))
        except (TypeError, ValueError):
            raise UsageError(
                f"--no-data must be a number or none, not {self.no_data!r}; try --no-data 0"
            ) from None

    def _check_channels(self) -> None:
        if self.channels is None:
            return
        given: Any = self.channels
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        listed = list(given) if is_list else [given]
        if not listed or not all(map(_is_channel, listed)):
            raise UsageError(
                f"--channels must list names, or numbers from 0, not {given!r}; try --channels 0,2"
            )
        channels = (each if isinstance(each, str) else int(each) for each in listed)
        object.__setattr__(self, "channels", tuple(dict.fromkeys(channels)))

    def _check_method(self) -> None:
        for name in self._given("a", "mu", "alpha", "gamma", "curvature"):
            _check_takes(self.method, name, alternatives=MODEL_PARAMETERS)
        is_direct = self.method in _DIRECT_METHODS
        if is_direct and (unused := self._given(*_ADMM_SETTINGS)):
            raise UsageError(
                f"--method {self.method} does not iterate; leave out {flag(unused[0])}"
            )
        if self.paper and (is_direct or self.method == "auto"):
            raise UsageError(f"the paper has no --method {self.method}; leave out --paper")
        if self.paper and self.boundary == "reflect":
            raise UsageError("--paper uses periodic boundaries; leave out --boundary reflect")


def check_restoring_model(options: Mapping[str, Any]) -> None:
    """Refuses an `a` or `mu` that the method does not take, and suggests methods that restore.

    It comes before `Settings(**options)`, which would suggest methods that only denoise too.
    """
    method = options.get("method")
    if method not in _CHOICES["method"]:  # the default takes both, and `Settings` checks the name
        return
    for name in ("a", "mu"):
        if options.get(name) is not None:
            _check_takes(options["method"], name, alternatives=_RESTORING_MODELS)


def _check_takes(method: Method, name: str, alternatives: Iterable[Method]) -> None:
    """Refuses a parameter that the method lacks, and names the alternatives that have it."""
    if name not in MODEL_PARAMETERS[method]:
        owners = [other for other in alternatives if name in MODEL_PARAMETERS[other]]
        raise UsageError(
            f"--method {method} takes no {flag(name)}; "
            f"leave it out, or use --method {' or '.join(owners)}"
        )


def unused_by(method: Method) -> list[str]:
    """The settings that this method refuses, and some other takes."""
    of_models = {name for names in MODEL_PARAMETERS.values() for name in names}
    of_admm = _ADMM_SETTINGS if method in _DIRECT_METHODS else ()
    return [*sorted(of_models.difference(MODEL_PARAMETERS[method])), *of_admm]


def _is_channel(value: Any) -> bool:
    if isinstance(value, str):
        return bool(value.strip())
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def flag(name: str) -> str:
    """The command-line spelling of a setting's name."""
    return "--" + name.replace("_", "-")


def chosen_guide(noise_from: Any, sigma_map: Any) -> tuple[Guide | None, Any]:
    """The one of the two options that is given, with its kind."""
    if noise_from is not None and sigma_map is not None:
        raise UsageError("--noise-from and --sigma-map both give the level; leave one out")
    if noise_from is not None:
        return "second exposure", noise_from
    return (None, None) if sigma_map is None else ("sigma map", sigma_map)
