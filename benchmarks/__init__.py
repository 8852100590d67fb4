"""Speed and accuracy beside the alternatives. Run `make bench`; see `docs/performance.md`."""

import os

# One core for every contender. This must come before NumPy loads.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
