"""`Parameters`: what a parameter file holds, of either version.

Version 1 has settings alone (batch/records/params.py). Version 2 has a fit as well, whose tables
are those of engine/experiment/stored.py.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tl1cli import __version__
from tl1cli.batch.records import params
from tl1cli.batch.records.provenance import describe
from tl1cli.batch.records.toml_text import read_toml, toml_text
from tl1cli.batch.writing.atomic import write_atomically
from tl1cli.errors import UsageError
from tl1cli.settings import LOOK, Settings, flag
from tl1cli.tables import Table, any_table, text

if TYPE_CHECKING:  # it loads every method, which settings alone do not need
    from tl1cli.engine.experiment.fit import Fit
    from tl1cli.engine.experiment.pool import Member

ADJUSTABLE = (
    *LOOK,
    *("keep_flux", "deblock", "flatten", "effort", "channels", "dtype", "noise_map", "backend"),
)
"""The settings that a fit does not rest on, and which can be changed afterwards."""

_COMMENTS = {
    "": (
        "One treatment for like images, from tl1 fit. Apply it with tl1 denoise --params. Noise "
        "levels, a and mu are on the [0, 1] scale. Only these can be set or changed here at the "
        f"top: {', '.join(ADJUSTABLE)}."
    ),
    "fitted_with": "The settings that the fit rests on. To change one, run tl1 fit again.",
    "images": "What each input must be like.",
    "channel.noise.by_place": "How each place's level is read from the pixels around it.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Parameters:
    """One treatment for many images. `tl1cli.fit` makes it, and `denoise` takes it as `params`.

    `save`, `load` and `halo` are public. All else is internal.
    """

    settings: Settings
    tables: Mapping[str, Any] = field(default_factory=dict)
    """Those of the fit; none for settings alone."""
    made_by: str = __version__

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Parameters":
        """Reads a parameter file. Raises ValueError if it is missing, damaged or too new."""
        parameters, _ = read_parameters(Path(path), {})
        return parameters

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the TOML file that `load` and `tl1 denoise --params` read."""
        if not self.tables:
            params.write_params(Path(path), self.settings)
            return
        chosen = {"strength": self.settings.strength} | params.chosen_settings(self.settings)
        document = {
            "version": params.FITTED_VERSION,
            **{name: value for name, value in chosen.items() if name in ADJUSTABLE},
            "fitted_with": {name: v for name, v in chosen.items() if name not in ADJUSTABLE},
            **self.tables,
            "made_by": {"tl1": self.made_by},  # last, so that a file cut short lacks it
        }
        write_atomically(Path(path), toml_text(document, _COMMENTS, sections="channel").encode())

    @property
    def halo(self) -> int:
        """How many pixels a piece of an image needs on each side, to come out as in the whole.

        Raises ValueError if the result depends on whole pages: with `destripe` or `flatten`.
        """
        if not self.fit:
            raise UsageError("these parameters hold no fit, and so have no halo; use tl1cli.fit")
        return self.fit.halo

    @classmethod
    def fitted(cls, members: Iterable["Member"], settings: Settings) -> "Parameters":
        from tl1cli.engine.experiment import fitter, stored

        return cls(settings, stored.tables_of(fitter.fit(members, settings)))

    @cached_property
    def fit(self) -> "Fit | None":
        """Always from the tables, so that a file which is read back gives the very same pixels."""
        if not self.tables:
            return None
        from tl1cli.engine.experiment.stored import fit_from

        document = Table(self.tables)
        fit = fit_from(document, self.settings)
        document.finish()
        return fit

    @cached_property
    def digest(self) -> str | None:
        """Of the fit's values, whatever the layout and the comments of their file."""
        if not self.tables:
            return None
        canonical = json.dumps(self.tables, sort_keys=True)
        return hashlib.blake2b(canonical.encode(), digest_size=8).hexdigest()

    def differing(self, flags: Mapping[str, Any]) -> list[str]:
        """The names of those flags whose values are not its own."""
        return [name for name, value in flags.items() if not _agrees(self.settings, name, value)]

    def adjusted(self, flags: Mapping[str, Any]) -> "Parameters":
        """With these settings in place of its own. Refuses any that a fit rests on."""
        changed = self.differing(flags)
        if self.tables and (fixed := [name for name in changed if name not in ADJUSTABLE]):
            raise UsageError(
                f"the parameters were fitted without this {flag(fixed[0])}; "
                "leave it out, or fit again with it"
            )
        return replace(self, settings=replace(self.settings, **flags)) if changed else self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parameters):
            return NotImplemented
        return (self.settings, self.digest) == (other.settings, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        chosen = params.chosen_settings(self.settings) | {"fit": self.digest}
        return f"<{describe('Parameters', chosen)}>"


def _agrees(settings: Settings, name: str, value: Any) -> bool:
    """By way of `Settings`, which knows that "0" and 0 are the same value of no data."""
    try:
        return replace(settings, **{name: value}) == settings
    except UsageError:
        return False


def read_parameters(path: Path, flags: Mapping[str, Any]) -> tuple[Parameters, list[str]]:
    """The file with `flags` laid over it, and the keys dropped on the way (`read_settings`)."""
    document = read_toml(path)
    if params.version_of(document, path) < params.FITTED_VERSION:
        settings, dropped = params.read_settings(document, path, flags)
        return Parameters(settings), dropped
    stored = _read_fitted(document, path)
    try:
        return stored.adjusted(flags), []
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _read_fitted(document: dict[str, Any], path: Path) -> Parameters:
    tables = {key: document.pop(key) for key in ("images", "channel") if key in document}
    records = {key: document.pop(key) for key in ("fitted_with", "made_by") if key in document}
    try:
        outer = Table(records)
        with outer.table("made_by") as table:
            made_by = table.read("tl1", text)
        fixed = outer.read("fitted_with", any_table)
        _check_places(document, fixed)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    settings, _ = params.read_settings(document | fixed, path, {})
    parameters = Parameters(settings, {"images": None} | tables, made_by)
    try:
        _ = parameters.fit  # a fault shows now, and not for each image
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return parameters


def _check_places(top: Mapping[str, Any], fixed: Mapping[str, Any]) -> None:
    """A setting at the top that the fit rests on would seem to take effect, and have none."""
    for key in top.keys() - {"version"}:
        if key.replace("-", "_") not in ADJUSTABLE:
            raise UsageError(
                f"{key!r} cannot be set in a fitted file, only {', '.join(ADJUSTABLE)}; "
                "to change another setting, run tl1 fit again"
            )
    for key in top.keys() & fixed.keys():
        raise UsageError(f"{key} is given twice")
    if "method" not in fixed:
        raise UsageError("fitted_with.method is missing; the file is damaged or cut short")
