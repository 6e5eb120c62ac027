"""Commands that measure Solebase. Run each from the project's root: python -m benchmarks.NAME.

At its default size, each writes its own tables into the manual (see tables.py). Most read the
public recordings, and drive the product through the set-ups in rigs/, which the tests use too.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the solebase command does.
