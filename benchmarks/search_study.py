"""The whole Monte Carlo study of search methods: 1620 cases of 500 replicates, on two cores.

The clock is wall time, and includes starting the worker processes. Each search has a budget of
2000 runs, and those that use it up are counted in full.
"""

import time
from collections.abc import Iterator

import doelab as dl
from benchmarks.harness import Row

REPLICATES, TARGET_SECONDS = 500, 900


def run() -> Iterator[Row]:
    start = time.perf_counter()
    table = dl.rsm.search_study(replicates=REPLICATES, rng=0, jobs=2, progress=False)
    wall, cpu = time.perf_counter() - start, table["seconds"].sum()
    yield Row(
        f"search study, {len(table)} cases x {REPLICATES}",
        f"{wall:.0f} s on two cores ({1e3 * cpu / (len(table) * REPLICATES):.2f} ms CPU a search)",
        f"{TARGET_SECONDS} s",
        "minutes per case in [RSM]",
        wall <= TARGET_SECONDS,
    )
