"""The fastest BM3D for CPUs, vapoursynth-bm3dcpu, as a peer.

It needs Python 3.12 or later, so it gets an environment of its own, made on first use.
BM3DCPU_PYTHON names that Python, if it is not on the PATH.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ENVIRONMENT = Path(__file__).parent.parent / ".venv" / "bm3dcpu"
PYTHON = ENVIRONMENT / "bin" / "python"
PACKAGES = ("vapoursynth-bm3dcpu==2.17", "vapoursynth<78", "numpy")
DEFAULT_STEP = 8


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def install():
    """Whether the plugin can be run. If not, says why."""
    if succeeds(PYTHON, "-c", "import numpy, vapoursynth; vapoursynth.core.bm3dcpu"):
        return True
    named = os.environ.get("BM3DCPU_PYTHON")
    pythons = [named] if named else [sys.executable, "python3.12", "python3.13", "python3.14"]
    recent = "import sys; sys.exit(sys.version_info < (3, 12))"
    python = next((python for python in pythons if succeeds(python, "-c", recent)), None)
    if not python:
        print("Skipping vapoursynth-bm3dcpu: no Python 3.12 or later found. Set BM3DCPU_PYTHON.")
        return False
    subprocess.run([python, "-m", "venv", "--clear", ENVIRONMENT], check=True)
    if subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", *PACKAGES]).returncode:
        print("Skipping vapoursynth-bm3dcpu: it could not be installed.")
        return False
    return True


def denoise(images, sigma, step):
    """Grey images of one size, denoised, and the median CPU seconds for one."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "noisy.npy"), Path(folder, "denoised.npy")
        np.save(source, images)
        worker = Path(__file__).with_name("bm3dcpu_worker.py")
        command = [PYTHON, worker, source, target, str(sigma), str(step)]
        seconds = float(subprocess.check_output(command))
        return np.load(target), seconds


def best_sigma(score, start):
    """Its sigma has a scale of its own, so this climbs to the whole number that scores best."""
    best, highest = start, score(start)
    for direction in (1, -1):
        while (found := score(best + direction)) > highest:
            best, highest = best + direction, found
    return best
