"""What the benchmark scripts share: data, noise, timing and tables."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from rich import box
from rich.console import Console
from rich.markup import escape
from rich.table import Table

SAMPLES = Path(__file__).parent.parent / "sample_images"


def read(path: Path) -> np.ndarray:
    """An 8- or 16-bit image as float64 on the [0, 1] scale."""
    pixels = np.asarray(Image.open(path))
    return pixels / np.iinfo(pixels.dtype).max


def data_folder(name: str) -> Path:
    """A folder under TL1_TEST_DATA. If it is missing, a note says so and it lists no files."""
    folder = Path(os.environ.get("TL1_TEST_DATA") or os.devnull) / name
    if not folder.is_dir():
        print(f"Skipping {name}: not found under TL1_TEST_DATA.")
    return folder


def data_set(name: str) -> dict[str, np.ndarray]:
    """The images of a folder under TL1_TEST_DATA, by name."""
    paths = sorted(data_folder(name).glob("*"))
    return {path.stem: read(path) for path in paths if path.suffix.lower() in (".png", ".jpg")}


def write_camera_jpeg(path: Path) -> bool:
    """24 MP of real camera noise, tiled from PolyU's crops. False if those are missing."""
    files = sorted(data_folder("camera-noise/noisy").glob("*"))
    if crops := [np.asarray(Image.open(file)) for file in files]:
        rows = [np.hstack([crops[(12 * y + x) % len(crops)] for x in range(12)]) for y in range(8)]
        Image.fromarray(np.vstack(rows)[:4000, :6000]).save(path, quality=95)
    return bool(crops)


def whole_scans() -> Iterator[tuple[str, np.ndarray]]:
    """The file name of each volume under TL1_TEST_DATA, and its voxels on the [0, 1] scale."""
    import nibabel

    for path in sorted(data_folder("volumes").glob("*.nii.gz")):
        voxels = np.asarray(nibabel.load(path).dataobj)
        yield path.name, voxels / voxels.max()


def fitted_to(frame: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """The reference at the frame's own gain and offset, by least squares."""
    return np.polyval(np.polyfit(clean.ravel(), frame.ravel(), 1), clean)


def noisy(clean: np.ndarray, sigma: float | np.ndarray, seed: int = 0) -> np.ndarray:
    """Unclipped Gaussian noise, in float32."""
    noise = sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + noise).astype(np.float32)


def median_seconds(*calls: Callable[[], object], repeats: int) -> list[float]:
    """Times the calls in turn, after a warm-up, so that a busy spell hits them all alike."""
    seconds = np.empty((repeats + 1, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[index]()
        seconds[repeat, index] = time.perf_counter() - start
    return np.median(seconds[1:], axis=0).tolist()


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Prints Markdown, ready for the docs."""
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*(escape(str(cell)) for cell in row))
    Console(width=200).print(table)


def run_parts(*parts: Callable[[], Iterable[Iterable[object]]]) -> None:
    """Runs the parts that the command line names, or all. Each yields rows with a verdict."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No part {', '.join(sorted(unknown))}; choose from {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        if rows := list(by_name[name]()):
            print_table([name, "Measured", "Target", ""], rows)


def at_least(value: float, target: float, unit: str = "") -> tuple[str, str, str]:
    """The cells (measured, target, verdict)."""
    return f"{value:.2f}{unit}", f">= {target:g}{unit}", "met" if value >= target else "MISSED"


def at_most(value: float, target: float, unit: str = "") -> tuple[str, str, str]:
    """The cells (measured, target, verdict)."""
    return f"{value:.2f}{unit}", f"<= {target:g}{unit}", "met" if value <= target else "MISSED"
