"""Clean pictures to add noise to. All are generated, but for those of photographs.py.

A kind of picture is a function that takes a random generator, and returns (3, SIDE, SIDE) RGB
values from about 0 to 1. kinds.py mixes the kinds, and draws a picture from a mix.
"""
