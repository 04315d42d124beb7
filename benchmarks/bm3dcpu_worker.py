"""Runs vapoursynth-bm3dcpu on one thread. bm3dcpu.py starts this in the plugin's own environment.

    python bm3dcpu_worker.py NOISY.npy DENOISED.npy SIGMA STEP

Prints the median CPU seconds of both passes, from a grey array to a grey array.
"""

import sys
import time

import numpy as np
import vapoursynth


def denoise(image, sigma, step):
    core = vapoursynth.core
    height, width = image.shape
    blank = core.std.BlankClip(width=width, height=height, format=vapoursynth.GRAYS, length=1)

    def fill(n, f):
        frame = f.copy()
        np.copyto(np.asarray(frame[0]), image)
        return frame

    noisy = core.std.ModifyFrame(blank, blank, fill)
    basic = core.bm3dcpu.BM3D(noisy, sigma=sigma, block_step=step)
    final = core.bm3dcpu.BM3D(noisy, ref=basic, sigma=sigma, block_step=step)
    return np.array(final.get_frame(0)[0])


def main():
    source, target, sigma, step = sys.argv[1:]
    vapoursynth.core.num_threads = 1
    results, seconds = [], []
    for image in np.load(source):
        start = time.process_time()
        results.append(denoise(image, float(sigma), int(step)))
        seconds.append(time.process_time() - start)
    np.save(target, results)
    print(np.median(seconds))


if __name__ == "__main__":
    main()
