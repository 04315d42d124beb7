"""What a run did, as a paragraph for the methods of a paper.

It says only what the rows show. They may come from any released version, whose CSV lacks the
later columns, and whose code lacked the later steps.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tl1cli.batch.records.table import Row
from tl1cli.settings import MODEL_PARAMETERS

_REFERENCES = {
    "Bredies and Holler 2012": (
        "Bredies and Holler (2012). A total variation-based JPEG decompression model. "
        "SIAM J. Imaging Sci. 5, 366-393."
    ),
    "Choudhury, Jia and Lou": (
        "Choudhury, Jia and Lou. Transformed l1 gradient regularization for image denoising."
    ),
    "Dabov et al. 2007": (
        "Dabov, Foi, Katkovnik and Egiazarian (2007). Image denoising by sparse 3-D "
        "transform-domain collaborative filtering. IEEE Trans. Image Process. 16, 2080-2095."
    ),
    "Lou et al. 2015": (
        "Lou, Zeng, Osher and Xin (2015). A weighted difference of anisotropic and isotropic "
        "total variation model for image processing. SIAM J. Imaging Sci. 8, 1798-1823."
    ),
    "Murtagh et al. 1995": (
        "Murtagh, Starck and Bijaoui (1995). Image restoration with noise suppression using a "
        "multiresolution support. Astron. Astrophys. Suppl. Ser. 112, 179-189."
    ),
    "Ramani et al. 2008": (
        "Ramani, Blu and Unser (2008). Monte-Carlo SURE: a black-box optimization of "
        "regularization parameters for general denoising algorithms. IEEE Trans. Image Process. "
        "17, 1540-1554."
    ),
    "Rudin et al. 1992": (
        "Rudin, Osher and Fatemi (1992). Nonlinear total variation based noise removal "
        "algorithms. Physica D 60, 259-268."
    ),
    "Veraart et al. 2016": (
        "Veraart et al. (2016). Denoising of diffusion MRI using random matrix theory. "
        "NeuroImage 142, 394-406."
    ),
    "You et al. 2019": (
        "You, Jiao, Lu and Zeng (2019). A nonconvex model with minimax concave penalty for image "
        "restoration. J. Sci. Comput. 78(2)."
    ),
}
_TL1 = "Transformed-l1 (TL1)"
_METHODS = {
    "tl1": f"{_TL1} gradient regularisation, solved by proximal ADMM (Choudhury, Jia and Lou)",
    "tv": "anisotropic total variation (Rudin et al. 1992)",
    "l1-l2": "l1-l2 gradient regularisation (Lou et al. 2015)",
    "mcp": "the minimax concave penalty on gradients (You et al. 2019)",
    "log-tv": "a logarithmic penalty on gradients, with a second-order term",
    "tl1-patch": (
        "collaborative filtering of similar blocks (Dabov et al. 2007) with "
        f"{_TL1} shrinkage (Choudhury, Jia and Lou)"
    ),
    "tl1-lowrank": (
        "low-rank filtering along the series (after Veraart et al. 2016) with "
        f"{_TL1} shrinkage (Choudhury, Jia and Lou)"
    ),
}
_WITHOUT_SEARCH = ("tl1-patch", "tl1-lowrank")  # their parameters follow from the noise level
_NOISES = {
    "white": "Gaussian and independent of brightness",
    "camera": "spatially correlated",
    "poisson": "growing with brightness",
    "rician": "Rician",
}
_VERBS = {"denoise": "denoised", "deblur": "deblurred", "inpaint": "inpainted"}
_VERBS |= {"upscale": "enlarged"}


class Account(NamedTuple):
    paragraph: str
    """Empty if no row records any work."""
    references: list[str]
    omitted: int
    """How many rows it leaves out, since their files failed or nothing records their making."""


class _RunRows(NamedTuple):
    """The rows of a CSV that one version of tl1 made with the same command and settings."""

    rows: Sequence[Row]
    version: str
    command: str
    settings: dict[str, str]
    """Empty if the CSV does not record them."""

    @property
    def solved(self) -> list[Row]:
        """Those that a method ran on. One without noise can at most have lost specks or stripes."""
        changed = [row for row in self.rows if not row.get("unchanged")]
        if self.command != "denoise":
            return changed
        noisy = [row for row in changed if row.get("noise") != "jpeg"]  # those were only deblocked
        return [row for row in noisy if row.get("sigma") != 0 or row.get("mu")]


def account_of(rows: Sequence[Row]) -> Account:
    groups = defaultdict(list)
    for row in rows:
        if str(row["status"]).strip().lower() in ("ok", "skipped") and row.get("method"):
            groups[str(row.get("version") or ""), str(row.get("settings") or "")].append(row)
    sentences = []
    for number, ((version, recorded), members) in enumerate(groups.items()):
        command, _, listed = recorded.partition(" ")
        settings = dict(re.findall(r"(\w+)=(.*?)(?= \w+=|$)", listed))
        run = _RunRows(members, version, command or "denoise", settings)
        sentences += [f"{each}." for each in _sentences(run, is_further=number > 0)]
    if any(row.get("noise") or row.get("mu") for members in groups.values() for row in members):
        sentences.append(
            "Where a file has several channels or pages, the values given are those of one of them."
        )
    paragraph = " ".join(sentences)
    references = [entry for citation, entry in _REFERENCES.items() if citation in paragraph]
    return Account(paragraph, references, len(rows) - sum(map(len, groups.values())))


def _sentences(run: _RunRows, *, is_further: bool) -> Iterator[str]:
    program = f"tl1 version {run.version}" if run.version else "tl1 (version not recorded)"
    count = len(run.rows)
    images = f"{count} {'further ' if is_further else ''}image{'s were' if count > 1 else ' was'}"
    verb = _VERBS.get(run.command, "processed") if run.solved else "processed"
    yield f"{images} {verb} with {program}"
    yield from _corrections(run)
    has_chroma_strength = run.settings.get("chroma_strength", "0.0") != "0.0"
    if run.solved and (run.settings.get("strength") != "0.0" or has_chroma_strength):
        yield from _noise(run)
        yield from _methods(run)
        yield from _choice(run)
        yield from _finishing(run)
    if run.settings.get("flatten") == "true":
        yield "Each page that showed bare paper was then divided by its lighting"
    unchanged = Counter(str(row["unchanged"]) for row in run.rows if row.get("unchanged"))
    for reason, number in unchanged.items():
        yield f"{_share(number, count, 'was', 'were')} left unchanged ({reason})"
    if shown := [f"{name} = {value}" for name, value in run.settings.items() if name != "fit"]:
        yield f"The settings were: {', '.join(shown)}"


def _corrections(run: _RunRows) -> Iterator[str]:
    """What happened before the solve."""
    if channels := run.settings.get("channels"):
        yield f"Only the channels {channels} were changed"
    if re.search(r" --mask[ =]", str(run.rows[0].get("command"))):
        yield "Pixels outside a mask were left as they were"
    if run.settings.get("deblock") == "true" and run.settings.get("strength") != "0.0":
        penalty = "total variation" if run.settings.get("method") == "tv" else "TL1"
        yield (
            f"JPEG inputs were decoded with {penalty} regularisation, within the intervals of "
            "their quantised coefficients (after Bredies and Holler 2012)"
        )
    if striped := sum(row.get("stripes") not in (None, "none found") for row in run.rows):
        yield f"Stripes were removed{_in(striped, len(run.rows))}"
    if filled := sum(int(row.get("impulses") or 0) for row in run.rows):
        yield f"Outlying pixels ({filled} in all) were replaced from their neighbours"


def _noise(run: _RunRows) -> Iterator[str]:
    rows = run.solved
    if levels := _span(rows, "sigma"):
        source = "was estimated from the images"
        if "sigma" in run.settings:
            source = "was given"
        elif guide := run.settings.get("guide"):
            source = f"was taken from a {guide.replace('-', ' ')}"
        elif "fit" in run.settings or not run.settings:  # the rows do not say where it came from
            source = "was taken to be"
        joint = " " if source.endswith("to be") else ", as "
        yield f"The noise's standard deviation {source}{joint}{levels} of full scale"
    kinds = Counter(str(row["noise"]) for row in rows if row.get("noise") in _NOISES)
    if kinds:
        each = (_NOISES[kind] + _in(count, len(rows)) for kind, count in kinds.most_common())
        yield f"The noise was modelled as {', and as '.join(each)}"
    if run.command == "denoise" and kinds["poisson"]:
        where = " there" if kinds["poisson"] < len(rows) else ""
        yield f"Its variance was{where} stabilised (after Murtagh et al. 1995)"
    if kinds["rician"]:
        yield "The bias of the Rician noise floor was corrected"


def _methods(run: _RunRows) -> Iterator[str]:
    rows = run.solved
    for method, count in Counter(str(row["method"]) for row in rows).most_common():
        own = [row for row in rows if row["method"] == method]
        spans = [f"{name} = {span}" for name in ("a", "mu") if (span := _span(own, name))]
        values = f", with {' and '.join(spans)}" if spans else ""
        yield f"The method{_in(count, len(rows))} was {_METHODS.get(method, method)}{values}"
    if joined := sum(bool(row.get("coupling")) and row["method"] != "tl1-lowrank" for row in rows):
        yield f"Neighbouring slices or frames were solved together{_in(joined, len(rows))}"
    if capped := sum(row.get("converged") is False for row in rows):
        yield f"The solver stopped before it had converged{_in(capped, len(rows))}"


def _choice(run: _RunRows) -> Iterator[str]:
    """How the parameters were arrived at."""
    settings = run.settings
    if not settings:
        return
    method = settings.get("method", "tl1")
    names = next((own for name, own in MODEL_PARAMETERS.items() if name == method), ())
    given = [name for name in names if name in settings]
    are_all_given = bool(names) and len(given) == len(names)
    if "fit" in settings:
        how = "The noise model and all parameters were fitted once"
        if are_all_given:
            how = "These parameters were given"
        elif given:
            how = "The noise model and the parameters that were not given were fitted once"
        yield f"{how}, and were the same for every image (fit {settings['fit']})"
        if unlike := sum(row.get("doubts") == "unlike-fit" for row in run.rows):
            yield f"The noise differed plainly from the fit's{_in(unlike, len(run.rows))}"
        return
    if are_all_given:
        yield "These parameters were given"
        return
    what = "The method and its parameters" if method == "auto" else "The parameters"
    if given:
        what = "The parameters that were not given"
    is_searched = run.command == "denoise" and method not in (*_WITHOUT_SEARCH, "auto")
    how = ", by Monte Carlo SURE (Ramani et al. 2008)" if is_searched else ""
    each = " for each image" if len(run.rows) > 1 and not _form_one_volume(run) else ""
    yield f"{what} were chosen automatically{each}{how}"


def _form_one_volume(run: _RunRows) -> bool:
    """The slices of a volume share the hash of all their inputs, and so their parameters."""
    hashes = {row.get("input_hash") for row in run.rows}
    return len(hashes) == 1 and None not in hashes


def _finishing(run: _RunRows) -> Iterator[str]:
    """What happened after the solve."""
    settings = run.settings
    keeps_flux = settings.get("keep_flux") == "true"
    gives_model = settings.keys() & {"a", "mu", "paper"}
    # The test of the residual is as old as the column `version`.
    if run.version and run.command == "denoise" and (keeps_flux or not gives_model):
        yield (
            "The residual (the input less the result) was searched for spots and periodic "
            "patterns that noise could not explain, and those were given back"
        )
    if keeps_flux:
        yield "Local sums of intensity were kept"
    if grain := settings.get("grain"):
        yield f"A share of {grain} of the removed luminance noise was then added back"


def _span(rows: Sequence[Row], column: str) -> str:
    """Such as "0.05", or "0.04 to 0.06"; empty unless the rows have values, all of them finite."""
    values = [value for row in rows if isinstance(value := row.get(column), float)]
    if not (values and all(map(math.isfinite, values))):
        return ""
    ends = (f"{value:.3g}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def _in(count: int, total: int) -> str:
    return "" if count == total else f" in {count} of them"


def _share(count: int, total: int, one: str, many: str) -> str:
    if count == total:
        return f"It {one}" if total == 1 else f"All {many}"
    return f"Of these, {count} {one if count == 1 else many}"
