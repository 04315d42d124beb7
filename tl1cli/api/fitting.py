"""`fit`, and arrays as the members of an experiment."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import repeat
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tl1cli.api.arrays import MOST_AXES, as_two_channels, lacks_channel_axis, requested
from tl1cli.api.denoising import Options
from tl1cli.engine import Image
from tl1cli.engine.experiment.fitter import picked
from tl1cli.engine.experiment.pool import Scene
from tl1cli.engine.planner import needs_series
from tl1cli.errors import ConvergenceWarning, ImageError
from tl1cli.frozen import frozen
from tl1cli.parameters import Parameters
from tl1cli.pixels.regions import Region, lengths
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Backend, Guide, Method, Settings, chosen_guide


def fit(
    images: Iterable[ArrayLike] | ArrayLike,
    *,
    a: float | None = None,
    mu: float | None = None,
    sigma: float | None = None,
    method: Method = "tl1",
    backend: Backend = "auto",
    channel_axis: int | None = None,
    rgb: bool | None = None,
    noise_from: Iterable[ArrayLike] | ArrayLike | None = None,
    sigma_map: Iterable[ArrayLike] | ArrayLike | None = None,
    **options: Unpack[Options],
) -> Parameters:
    """Returns one treatment for all the images, which `denoise` and `solve` take as `params`.

    Only a sample is read, from up to 48 of the images. The keywords are those of `denoise`,
    but for `mask`: give masked arrays.

    Args:
        images: One array, or any iterable of them. An array with more axes than an image has
            holds many, along its leading axes. It may be lazy, like those of Dask, xarray, Zarr
            and h5py. NaN and masked pixels are left out.
        noise_from, sigma_map: As for `denoise`, but in the very form and shapes of `images`.

    Raises:
        ValueError: If a setting is impossible, or there is no image.

    Warns:
        ConvergenceWarning: For an image that does not belong with the rest. Of a list, each image
            is checked, and otherwise those that were sampled.
    """
    settings, _ = requested(None, options, a=a, mu=mu, sigma=sigma, method=method, backend=backend)
    kind, guides = chosen_guide(noise_from, sigma_map)

    def members() -> Iterator[_Member]:
        each_guide = repeat(None) if kind is None else _arrays_in(guides)
        pairs = zip(_arrays_in(images), each_guide, strict=kind is not None)
        for number, (array, guide) in enumerate(pairs):
            for place in _places(array.shape, channel_axis, settings):
                name = f"image {number}{list(place) if place else ''}"
                yield _Member(name, array, place, channel_axis, rgb, kind, guide)

    sampled = picked(members())
    parameters = Parameters.fitted(sampled, settings)
    assert parameters.fit
    for member in members() if isinstance(images, Sequence) else sampled:
        for message in parameters.fit.objections(member.image()):
            warnings.warn(f"{member.name}: {message}", ConvergenceWarning, stacklevel=2)
    return parameters


def _arrays_in(images: Any) -> Iterator[Any]:
    if isinstance(images, str | bytes) or not (hasattr(images, "shape") or np.iterable(images)):
        raise ImageError(f"expected an array or several, not {type(images).__name__}")
    for each in [images] if hasattr(images, "shape") else images:
        if isinstance(each, str | bytes | os.PathLike):
            raise ImageError("expected arrays, not the names of files; for those, run tl1 fit")
        yield each if hasattr(each, "shape") else np.asarray(each)


def _places(
    shape: tuple[int, ...], channel_axis: int | None, settings: Settings
) -> Iterator[tuple[int, ...]]:
    """The index of each image along the leading axes of an array."""
    space = list(shape)
    if channel_axis is not None:
        del space[np.lib.array_utils.normalize_axis_index(channel_axis, len(shape))]
    least = 3 if settings.volume else 2
    own_axes = MOST_AXES if needs_series(settings) else least
    is_colour = len(space) > own_axes and lacks_channel_axis(shape, channel_axis)
    if len(space) < least or is_colour or not all(shape):
        raise ImageError(
            f"expected images with {least} axes, and channel_axis if they have one more; "
            f"got shape {tuple(shape)} with channel_axis={channel_axis}"
        )
    return np.ndindex(*space[:-own_axes])


@frozen
class _Member:
    """One image in an array, of which only the boxes that are asked for are read."""

    name: str
    array: Any
    place: tuple[int, ...]
    channel_axis: int | None
    rgb: bool | None
    kind: Guide | None
    guide: Any

    def __call__(self) -> nullcontext[Scene]:
        return nullcontext([self.image])

    def image(self) -> Image:
        if self.kind and self.guide.shape != self.array.shape:
            raise ImageError(
                f"the {self.kind}'s shape is {self.guide.shape}, not {self.array.shape}"
            )
        is_complex = self.array.dtype.kind == "c"
        shape = list(self.array.shape)
        channels = 1 if self.channel_axis is None else shape.pop(self.channel_axis)
        own = shape[len(self.place) :]

        def source(t: int, box: Region) -> Pixels:
            spans = (slice(t, t + 1), *box)[-len(own) :]
            values = self._read(self.array, spans).reshape(*lengths(box), -1)
            visible = ~np.ma.getmaskarray(values) if hasattr(values, "mask") else None
            guide = None
            if self.kind:
                guide = np.asarray(self._read(self.guide, spans), np.float64).reshape(values.shape)
            return Pixels(np.asarray(values), visible, guide)

        return Image(
            source,
            (*(1, 1, *own)[-4:], 2 if is_complex else channels),
            is_rgb=channels == 3 and self.rgb is not False,
            is_complex=is_complex,
            is_stack=len(own) > 2,
            guide=self.kind,
        )

    def _read(self, array: Any, spans: Region) -> Any:
        """The box, with any channels last."""
        index = [*(slice(each, each + 1) for each in self.place), *spans]
        if self.channel_axis is None:
            values = np.asanyarray(array[tuple(index)])
            return as_two_channels(values) if np.iscomplexobj(values) else values
        index.insert(self.channel_axis % len(array.shape), slice(None))
        return np.moveaxis(np.asanyarray(array[tuple(index)]), self.channel_axis, -1)
