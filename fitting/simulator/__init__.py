"""Noise of every kind that the network is to know. It fails on whatever is missing here.

A source of noise is a function (rng, clean, level) -> Exposure, which exposes a clean picture
several times. The noise is what differs between those repeats, so no source needs a formula for its
own level or spectrum: targets.py measures both.

    gaussian.py    additive noise that is white, correlated, uneven or enlarged
    counts.py      photon counts, and the samples of a path tracer
    scanners.py    speckle, MRI and CT
    camera.py      a colour camera's whole pipeline
    lookalikes.py  noise that looks like a graphic, and prints that look like noise
"""
