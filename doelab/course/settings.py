"""The settings with which every chapter starts."""

import gc

import numpy as np
from threadpoolctl import threadpool_limits

from doelab.plots import use_style


def setup() -> None:
    """Set the look of figures, print four decimals, and use one BLAS thread.

    The matrices of the course are small, so further threads only slow the labs down.
    """
    import pandas as pd
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it)

    use_style()
    np.set_printoptions(precision=4, suppress=True, legacy="1.25")
    pd.set_option("display.precision", 4, "display.max_colwidth", None, "display.width", 120)
    threadpool_limits(1, user_api="blas")
    # A full garbage collection walks every imported module, and would stall a slider for 0.25 s.
    gc.freeze()
