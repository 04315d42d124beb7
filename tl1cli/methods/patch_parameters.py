"""The default a and mu of tl1-patch, for coefficients in units of their own noise level."""

# Coefficients up to 2.57 noise levels become 0; larger ones lose less the larger they are.
A = 2.0
MU = 0.47
