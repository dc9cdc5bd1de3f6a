"""Benchmarks, each run as `python -m benchmarks.NAME`. docs/performance.md holds their figures."""

import os

# Every figure is per core unless it says otherwise. This must happen before the libraries load.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
