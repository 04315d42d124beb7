"""--destripe: finds and removes stripes, curtains and rings, before anything else is measured.

    quick_test.py      whether a page is obviously striped, which every run asks
    pages.py           a page as the other files read it
    fit.py             the entry point: measures the stripes of a stack
    layers.py          what stripes are made of; layer_fit.py fits that to a sample
    gains.py           whether stripes add to the light, or multiply it
    lone_lines.py      the lines that belong to the scene, and must stay
    polar.py           the polar form, in which rings are vertical stripes
    ring_centre.py     where the rings are centred; ring_evidence.py, whether there are any
    removal.py         removes the fitted stripes from any box

Nothing is imported here, so that a run which only takes the quick test starts sooner.
"""
