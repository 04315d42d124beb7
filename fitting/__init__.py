"""Fits the weights of the noise network, tl1cli/noise/network.py, on simulated noise alone.

An example passes through these modules in turn:

    pictures/        makes a clean picture
    odds.py          says how often each kind of picture gets each source of noise
    simulator/       exposes a crop of the picture several times, with independent noise
    storage.py       clips, rounds or compresses an exposure, and may cover a part of it
    targets.py       measures the true noise from the differences between the exposures
    examples.py      runs those steps, and computes the network's input features
    batches.py       draws examples in bulk, and stacks them as tensors
    training.py      fits the network to the true answers
    distillation.py  fits it to further kinds of picture, while it keeps its other answers

__main__.py runs the whole fit. draws.py has the random draws that pictures and noise share.

The ranges of the random draws are set by judgement, not calibrated against instruments. A range
should cover the real cases with room to spare, since the network fails on what it never saw.

Each picture and its examples come from one seeded generator. To add, drop or reorder a draw
changes all that is drawn after it. The examples then differ from those of the shipped weights.
"""
