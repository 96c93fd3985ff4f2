"""The whole CONVEXSIM study, 3 to 12 components, in one process.

Every set of bounds gets both variants and the largest simplex, and each valid simplex all 24
designs with their measures. The peer's cost is the one that [GG] reports, which left out 11 and
12 components. The run counts only if it finds the numbers that rational arithmetic gives.
"""

import time
from collections.abc import Iterator

import doelab as dl
from benchmarks.harness import Row

INSIDE = [500, 525, 378, 724, 208, 82, 99, 120, 362, 454]


def run() -> Iterator[Row]:
    start = time.process_time()
    study = dl.mixtures.convexsim_study(jobs=1, progress=False)
    scenarios = len(study.scenarios)
    seconds = time.process_time() - start
    summary = study.summary()
    yield Row(
        f"CONVEXSIM study, {summary['sets'].sum():,} sets and {scenarios:,} scenarios",
        f"{seconds:.3g} s",
        "600 s",
        "five days printed, without 11 and 12 components",
        seconds <= 600 and summary["I inside"].tolist() == INSIDE,
    )
