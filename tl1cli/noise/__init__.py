"""Measures an image's noise, and describes it in a `NoiseModel` that every method works from.

A model has a level (the noise's standard deviation, sigma), which may vary with place, brightness
or page, and a spectrum. `measure.measure_noise` makes it from a `Sample`, which is a set of windows
spread over the image, in these steps:

1. cell_grid.py cuts the sample into cells of 8x8 pixels, and cell_statistics.py measures each.
2. features.py turns those statistics into the inputs of a small network, network.py. It predicts a
   level for each cell, a spectrum, and the odds that the noise is real, white, even, and so on.
   survey.py holds its answers.
3. estimator.py decides which model they support. signal_independent.py makes one with a spectrum
   and perhaps a map of the level (network_map.py). signal_dependent.py makes one whose variance
   follows the brightness, by a power law (level_function.py).
4. Meanwhile the cells that hold only noise (homogeneous.py) correct the network's level, overall
   (level.py) or at each brightness (level_profile.py). clipping.py allows for saturation.
5. measure.py holds the result to what the user said with --noise and --sigma.

Other ways to measure:
    series/            from the differences between many pages of one scene
    repeated_pages.py  a check on the estimate, where a stack repeats one scene
    guided.py          from a second exposure, or a given map
    pages.py           how the noise of neighbouring pages is related

The model, and its use:
    model.py        `NoiseModel` itself; description.py puts it into words
    photons.py      the transform that evens out noise which grows with brightness
    rician.py       the noise floor of magnitude MRI
    census.py       regions that the model does not describe, found by cell_variances.py

Defects that are no part of the model:
    impulses.py, hits.py, bilevel.py    hot pixels, tracks of radiation, and flipped pixels
    stripe_evidence.py                  stripes, from the measures of stripe_statistics.py
    stripe_lookalikes.py                print, which can pass for stripes

simulate.py adds noise to clean images, and stripe_simulation.py adds stripes. fitting/, beside the
package, fits the network's weights, which are in weights.npy.
"""
