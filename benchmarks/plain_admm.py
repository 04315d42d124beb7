"""Algorithms 1 and 2 written straight from the paper in float64: the NumPy backend's peer."""

import numpy as np


def prox(x, tau, a):
    size = np.abs(x)
    threshold = tau * (a + 1) / a  # the branch for tau <= 1 / rho
    angle = np.arccos(np.clip(1 - 27 * tau * a * (a + 1) / (2 * (a + size) ** 3), -1, 1))
    root = 2 / 3 * (a + size) * np.cos(angle / 3) - 2 * a / 3 + size / 3
    return np.where(size > threshold, np.sign(x) * root, 0)


def gradient(u):
    return np.stack([np.roll(u, -1, 1) - u, np.roll(u, -1, 0) - u])


def settled(u, previous):
    return np.linalg.norm(u - previous) / max(1, np.linalg.norm(previous)) < 1e-4


def denoise(f, a=1.0, mu=25.0, eta=4.4, beta=50.0):
    f = f.astype(np.float64)
    y, x = (4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in f.shape)
    denominator = mu + beta * (y[:, None] + x)
    u, d = f, gradient(f)
    for _ in range(200):
        outer_u, centre, b = u, d, np.zeros_like(d)
        for inner in range(10):
            w = d - b
            right_side = mu * f + beta * (np.roll(w[0], 1, 1) - w[0] + np.roll(w[1], 1, 0) - w[1])
            previous, u = u, np.fft.ifft2(np.fft.fft2(right_side) / denominator).real
            shifted = gradient(u) + b
            d = prox((beta * shifted + eta * centre) / (beta + eta), 1 / (beta + eta), a)
            b = shifted - d
            if inner and settled(u, previous):
                break
        if settled(u, outer_u):
            break
    return u
