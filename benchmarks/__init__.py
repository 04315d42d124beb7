"""Scripts that measure the figures in docs/results/."""

import os

# Idle BLAS threads spin, which would count as CPU time. This must be set before NumPy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
