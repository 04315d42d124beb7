"""Chooses methods and parameters without the clean image, by estimating each candidate's error.

    calibration.py   cuts and joins the small pieces of an image on which candidates are tried
    sure.py          a denoiser's error on those pieces, by Stein's unbiased risk estimate (SURE)
    search.py        finds the knee and the smoothing of least error, in few trials
    band_limit.py    the width of a last blur under photon noise, also by SURE
    texture.py       whether faint texture fills a picture, which tl1-patch allows for
    holdout.py       a restorer's error, measured on pixels that were hidden from it

engine/choice.py and the methods say which candidates are tried.
"""
