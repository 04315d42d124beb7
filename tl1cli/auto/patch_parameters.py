"""The default a and mu of tl1-patch, for coefficients in units of their own noise level."""

A = 2.0
MU = 0.46
