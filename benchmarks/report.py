"""The size and cost of the page of `--report` for a run of 5,000 colour photographs.

    python -m benchmarks.report [-o out/report]

One noisy photograph and its result stand for every file; each is read and drawn anew.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image

import tl1cli
from benchmarks.common import SAMPLES, at_most, noisy, print_table, read
from tl1cli.report.run import ReportEntry, write_report

FILES = 5000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, default=Path("out/report"))
    parser.add_argument("--doubtful", type=int, nargs="+", default=[0, 500, FILES])
    parser.add_argument("-j", "--jobs", type=int)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    pair = [arguments.output / name for name in ("before.png", "after.png")]
    before = np.rint(255 * noisy(read(SAMPLES / "coffee.png"), 0.06).clip(0, 1)).astype(np.uint8)
    Image.fromarray(before).save(pair[0])
    Image.fromarray(tl1cli.denoise(before, channel_axis=-1)).save(pair[1])

    rows = []
    for doubtful in arguments.doubtful:
        path, start = arguments.output / f"{doubtful}-doubtful.html", time.monotonic()
        entries = [ReportEntry(row(number, number < doubtful), *pair) for number in range(FILES)]
        write_report(path, entries, command="denoise", cores=arguments.jobs)
        seconds, page = f"{time.monotonic() - start:.0f}", path.read_bytes()
        pictured = page.count(b'alt="overview"')
        if b"No pictures:" in page:
            sys.exit(f"Some files could not be drawn; see {path}.")
        rows.append((doubtful, pictured, seconds, *at_most(len(page) / 1e6, 30, " MB")))
    print_table(("Doubtful", "With pictures", "Seconds", "Size", "Target", ""), rows)


def row(number: int, doubtful: bool) -> dict:
    doubts = {"doubts": "structure", "suggestion": "--strength 0.5"} if doubtful else {}
    cells = {"status": "ok", "noise": "white", "sigma": 0.06, "method": "tl1", "seconds": 0.1}
    return {"file": f"holiday/day {number // 100}/IMG_{number:04}.png", **cells, **doubts}


if __name__ == "__main__":
    main()
