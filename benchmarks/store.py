"""One large OME-Zarr store: memory per worker, scaling, and the loss of a worker.

    python -m benchmarks.store [--gigabytes 4] [--parts local one two killed] [--volume]

The scheduler and its workers are real processes on loopback. It needs three times the store's size
in the temporary folder.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from shutil import rmtree

import numpy as np
import psutil
import zarr
from distributed import Client
from scipy.ndimage import gaussian_filter

from benchmarks.common import at_least, at_most, print_table

SIDE, CHUNK = 2048, (16, 256, 256)
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WORKERS = {"one": 1, "two": 2, "killed": 2}


def make_store(path: Path, gigabytes: float) -> None:
    """A smooth specimen under noise, in 16 bits, with two smaller levels."""
    depth = max(1, round(gigabytes * 1e9 / (2 * SIDE**2 * CHUNK[0]))) * CHUNK[0]
    group = zarr.open_group(path, mode="w")
    datasets = []
    for level in range(3):
        shape = (depth, SIDE >> level, SIDE >> level)
        group.create_array(str(level), shape=shape, chunks=CHUNK, dtype="u2")
        scale = {"type": "scale", "scale": [1, 2**level, 2**level]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.standard_normal(CHUNK), 6, mode="wrap")
    clean = np.tile((32000 + 7000 * field / field.std()).astype("u2"), (1, 8, 8))
    for top in range(0, depth, CHUNK[0]):
        noisy = clean + 3000 * rng.standard_normal(clean.shape, np.float32)
        group["0"][top : top + CHUNK[0]] = noisy.clip(0, 65535).astype("u2")


@contextmanager
def cluster(folder: Path, size: int) -> Iterator[tuple[str, list[psutil.Popen]]]:
    with ExitStack() as stack:
        node = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))

        def dask(*arguments: str) -> psutil.Popen:
            command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", str(info)]
            process = psutil.Popen([*command, *LOOPBACK], stderr=subprocess.DEVNULL)
            stack.callback(stop, process)
            return process

        info = node / "scheduler.json"
        dask("scheduler", "--port", "0")
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", str(node)]
        workers = [dask("worker", *options) for _ in range(size)]
        with Client(scheduler_file=str(info), set_as_default=False) as client:
            client.wait_for_workers(size, timeout=120)
        yield json.loads(info.read_text())["address"], workers


def stop(process: psutil.Popen) -> None:
    with suppress(psutil.NoSuchProcess):
        process.kill()
    process.wait()


def denoise(
    arguments: list, workers: list[psutil.Popen], watch: Callable[[], None] = lambda: None
) -> tuple[float, float]:
    """The seconds, and the most memory in GB that the command or any one worker held."""
    start, peak = time.perf_counter(), 0
    command = psutil.Popen([sys.executable, "-m", "tl1cli", "denoise", "-q", *map(str, arguments)])
    while command.poll() is None:
        for process in (command, *(workers or command.children())):
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
        watch()
        time.sleep(0.05)
    if command.returncode:
        sys.exit("tl1 failed")
    return time.perf_counter() - start, peak / 1e9


def killing_midway(worker: psutil.Popen, folder: Path, files: int) -> Callable[[], None]:
    """Ends the worker once a third of the output's files are there."""

    def watch() -> None:
        if worker.poll() is None:
            with suppress(OSError):
                if sum(1 for _ in folder.glob(".tl1-*.partial/*/0/c/*/*/*")) > files / 3:
                    stop(worker)

    return watch


def are_equal(one: Path, other: Path) -> bool:
    pairs = [[zarr.open_array(store / name, mode="r") for store in (one, other)] for name in "012"]
    slabs = [slice(top, top + CHUNK[0]) for top in range(0, pairs[0][0].shape[0], CHUNK[0])]
    return all(np.array_equal(a[slab], b[slab]) for a, b in pairs for slab in slabs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument(
        "--parts", nargs="+", choices=["local", *WORKERS], default=["local", *WORKERS]
    )
    parser.add_argument("--volume", action="store_true")
    options = parser.parse_args()
    rows, seconds = [], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        make_store(source := folder / "in.zarr", options.gigabytes)
        array = zarr.open_array(source / "0", mode="r")
        print(f"{array.nbytes / 1e9:.2f} GB, {array.shape}")
        for part in options.parts:
            output = folder / f"{part}.zarr"
            arguments = [source, "-o", output, *["--volume"] * options.volume]
            if part == "local":
                seconds[part], peak = denoise([*arguments, "-j", 2], [])
            else:
                with cluster(folder, WORKERS[part]) as (address, workers):
                    watch = [killing_midway(workers[0], folder, array.nchunks)] * (part == "killed")
                    seconds[part], peak = denoise(
                        [*arguments, "--scheduler", address], workers, *watch
                    )
                    if watch and workers[0].poll() is None:
                        sys.exit("the run ended before a worker was killed; use a larger store")
            is_compared = part != "local" and "local" in seconds
            same = are_equal(output, folder / "local.zarr") if is_compared else ""
            rows.append((part, f"{seconds[part]:.0f} s", same, *at_most(peak, 1, " GB")))
            if part != "local":
                rmtree(output)
    print_table(("Run", "Time", "Equals local", "Peak of one process", "Target", ""), rows)
    if {"one", "two"} <= seconds.keys():
        ratio = at_least(seconds["one"] / seconds["two"], 1.7, "x")
        print_table(("", "Speed", "Target", ""), [("two workers against one", *ratio)])


if __name__ == "__main__":
    main()
