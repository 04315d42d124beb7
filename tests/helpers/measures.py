"""Measures of error, independent of the package's own."""

import numpy as np


def decibels(image, clean):
    return -10 * np.log10(np.mean((image - clean) ** 2))


def rms(values):
    return float(np.sqrt(np.mean(np.square(abs(values), dtype=float))))
