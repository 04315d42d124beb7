"""One treatment for many images: chosen once on a sample of them all, and then applied as it is.

    fit(members, settings) -> Fit      fitter.py, on the sample that pool.py draws
    Fit.plan(image) -> Plan            fit.py, with the checks of likeness.py

stored.py and stored_noise.py turn a `Fit` into the tables of a parameter file, and back.
"""
