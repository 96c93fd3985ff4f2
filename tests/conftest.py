import os

# The matrices are small, so further BLAS threads only fight with the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib  # noqa: E402

matplotlib.use("agg")
