"""Deblurring, inpainting and enlarging: the same methods, with an operator in the data term."""
