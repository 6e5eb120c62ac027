"""Commands that measure Solebase. Run each from the project's root: python -m benchmarks.NAME."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the solebase command does.
