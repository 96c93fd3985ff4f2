"""Run one peer on one exact-design task, inside the peer's own environment.

The task arrives as JSON on standard input. The last line printed holds the runs and the CPU time
from each seed. Imports and set-up are not timed.
"""

import itertools
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Solver = Callable[[int], np.ndarray]


def process_improve(task: dict[str, Any]) -> Solver:
    """Its exchange engine, with its default number of starts (50 on E3)."""
    from process_improve.experiments.designs_constrained import Criterion, fedorov_exchange

    points, rows = np.array(task["points"]), np.array(task["rows"])
    criterion = Criterion.d() if task["criterion"] == "D" else Criterion.i(rows)

    def solve(seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        return points[fedorov_exchange(rows, task["runs"], rows[:0], rng, criterion)[0]]

    return solve


def pyoptex(task: dict[str, Any]) -> Solver:
    """Its coordinate exchange on the same levels, with its default of ten starts."""
    import pandas as pd
    from pyoptex._seed import set_seed
    from pyoptex.doe import fixed_structure as fixed
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X

    points = np.array(task["points"])
    names = [f"x{i}" for i in range(points.shape[1])]
    factors = [fixed.Factor(name, levels=np.unique(points).tolist()) for name in names]
    powers = [
        np.bincount(np.array(product, dtype=int), minlength=len(names))
        for total in range(task["degree"] + 1)
        for product in itertools.combinations_with_replacement(range(len(names)), total)
    ]
    expand = model2Y2X(pd.DataFrame(powers, columns=names), factors)
    settings = fixed.create_parameters(
        factors, fixed.default_fn(factors, Dopt(), expand), task["runs"]
    )

    def solve(seed: int) -> np.ndarray:
        set_seed(seed)
        return fixed.create_fixed_structure_design(settings)[0].to_numpy(dtype=float)

    return solve


def main() -> None:
    task = json.load(sys.stdin)
    solve = {"process-improve": process_improve, "pyoptex": pyoptex}[sys.argv[1]](task)
    designs, times = [], []
    for seed in range(task["seeds"]):
        start = time.process_time()
        designs.append(solve(seed).tolist())
        times.append(time.process_time() - start)
    print("\n" + json.dumps([designs, times]))


if __name__ == "__main__":
    main()
