"""Rebuilds the paper's table with `tl1 compare`, and prints it beside the published one.

    python -m benchmarks.paper [DATA] -o out/paper

DATA holds fish, striped-shirt, peppers and house, directly or in a subfolder `paper`. Without it
the sample images are used. paper_published.csv has the results table of Choudhury, Jia and Lou.
"""

import argparse
import csv
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import SAMPLES, at_least, print_table

METHODS = ("tv", "l1-l2", "mcp", "log-tv", "tl1")
SIGMAS = ("0.01", "0.03", "0.1")
SHAPES, PHANTOM = "shapes (stand-in)", "phantom (stand-in)"
STAND_INS = {SHAPES: SAMPLES / "shapes.png", PHANTOM: SAMPLES / "phantom.png"}
# Our name for each image of the paper, in the order of its table.
PAPER_NAMES = {
    "fish": "Fish",
    "striped-shirt": "Striped Shirt",
    PHANTOM: "MRI",
    "peppers": "Peppers",
    "house": "House",
    SHAPES: "Shapes",
}

Table = dict[tuple[str, str, str], dict[str, float]]  # scores by image, sigma and method


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", type=Path, help="the folder of the paper's images")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/paper"))
    parser.add_argument("--trials", help="passed to tl1 compare")
    parser.add_argument("-j", "--jobs", help="passed to tl1 compare")
    arguments = parser.parse_args()
    out, start = arguments.output, time.monotonic()
    options = [f"--{name}={v}" for name in ("trials", "jobs") if (v := getattr(arguments, name))]

    sources = find_sources(arguments.data)
    images = copy_images(sources, out / ".images")
    by_ssim = compare(images, out, "ssim", METHODS, options)
    by_psnr = compare(images, out / "tuned-for-psnr", "psnr", ("tv", "tl1"), options)
    published = read_table(Path(__file__).with_name("paper_published.csv"))

    print("Tuned for SSIM, as in the paper. SSIM (flat8) / PSNR; the best of each row in bold.")
    print_table(("Image", "sigma", "Source", *METHODS), side_by_side(sources, by_ssim, published))
    print("For docs/results/paper.md: the PSNRs, and TL1's lead over TV, both tuned for PSNR.")
    print_table(
        ("Image", "sigma", "Paper's TV", "Paper's TL1", *METHODS, "Lead"),
        digest(sources, by_ssim, by_psnr, published),
    )
    print_table(
        ("Check", "Tuned for", "Measured", "Target", ""),
        checks(sources, {"SSIM": by_ssim, "PSNR": by_psnr}, published),
    )
    print(f"{(time.monotonic() - start) / 60:.1f} minutes. Report: {out / 'report.html'}")


def find_sources(data: Path | None) -> dict[str, Path]:
    """Each image's file, by the name that it gets in the results."""
    if data is None:
        others = (path for path in sorted(SAMPLES.glob("*.png")) if path not in STAND_INS.values())
        return {path.stem: path for path in others} | STAND_INS
    folder = data / "paper" if (data / "paper").is_dir() else data
    sources = {name: STAND_INS.get(name, folder / f"{name}.png") for name in PAPER_NAMES}
    if missing := [path.name for path in sources.values() if not path.is_file()]:
        sys.exit(f"{folder} lacks {', '.join(missing)}; for other images, use tl1 compare")
    return sources


def copy_images(sources: dict[str, Path], folder: Path) -> Path:
    """A stand-in is named as one in every result, so the images are compared as copies."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in {*PAPER_NAMES, *find_sources(None)} - set(sources):  # left by another DATA
        (folder / f"{name}.png").unlink(missing_ok=True)
    for name, path in sources.items():
        (folder / f"{name}.png").write_bytes(path.read_bytes())
    return folder


def compare(
    images: Path, out: Path, metric: str, methods: tuple[str, ...], options: list[str]
) -> Table:
    command = [sys.executable, "-m", "tl1cli", "compare", images]
    command += ["--sigma", *SIGMAS, "--method", ",".join(methods), "--metric", metric]
    command += ["--ssim", "flat8", "-o", out, *options]
    if status := subprocess.run(command).returncode:
        sys.exit(status)
    return read_table(out / "results.csv")


def read_table(path: Path) -> Table:
    with path.open(newline="", encoding="utf-8") as stream:
        return {
            (row["image"].removesuffix(".png"), row["sigma"], row["method"]): {
                metric: float(row[metric]) for metric in ("ssim", "psnr")
            }
            for row in csv.DictReader(stream)
        }


def side_by_side(names, ours: Table, published: Table):
    for name in names:
        for sigma in SIGMAS:
            yield name, sigma, "ours", *cells(ours, name, sigma)
            if theirs := PAPER_NAMES.get(name):
                source = f"paper's {theirs}" if name in STAND_INS else "paper"
                yield "", "", source, *cells(published, theirs, sigma)


def cells(table: Table, name: str, sigma: str) -> list[str]:
    columns = (column(table, name, sigma, *each) for each in (("ssim", 4), ("psnr", 2)))
    return [" / ".join(pair) for pair in zip(*columns, strict=True)]


def column(table: Table, name: str, sigma: str, metric: str, digits: int) -> list[str]:
    texts = [f"{table[name, sigma, method][metric]:.{digits}f}" for method in METHODS]
    return [f"**{text}**" if text == max(texts, key=float) else text for text in texts]


def lead(table: Table, name: str, sigma: str) -> float:
    return table[name, sigma, "tl1"]["psnr"] - table[name, sigma, "tv"]["psnr"]


def digest(names, by_ssim: Table, by_psnr: Table, published: Table):
    for name in names:
        for sigma in SIGMAS:
            theirs = [published.get((PAPER_NAMES.get(name), sigma, m)) for m in ("tv", "tl1")]
            yield (
                name,
                sigma,
                *(f"{scores['psnr']:.2f}" if scores else "" for scores in theirs),
                *column(by_ssim, name, sigma, "psnr", 2),
                f"{lead(by_psnr, name, sigma):+.2f}",
            )


def checks(names, tables: dict[str, Table], published: Table):
    for metric, table in tables.items():
        for name in ("fish", "striped-shirt") if "fish" in names else ():
            for sigma in SIGMAS:
                target = published[PAPER_NAMES[name], sigma, "tl1"]["psnr"] - 0.1
                verdict = at_least(table[name, sigma, "tl1"]["psnr"], target, " dB")
                yield f"TL1 on {name} at {sigma}: the paper's PSNR less 0.1", metric, *verdict
        for sigma in SIGMAS:
            verdict = at_least(lead(table, SHAPES, sigma), 5, " dB")
            yield f"TL1's lead over TV on shapes at {sigma}", metric, *verdict


if __name__ == "__main__":
    main()
