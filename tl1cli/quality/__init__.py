"""Judges whether a result can be trusted, without a clean image to compare it with.

windows.py samples the input and the result, evidence.py and specks.py measure them against the
noise model, and doubts.py turns those measurements into a verdict and a flag to try.
"""
