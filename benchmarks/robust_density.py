"""One minimax density, from a cold start and from a slider's previous position.

Each row times `minimax_design` itself, laying the cells included, at the four bias weights of
[MIX], and reports the slowest. The warm call starts from the answer at a weight 0.01 lower. A row
meets its target only if every loss also reaches the reference value, to its last digit.
"""

from collections.abc import Iterator
from functools import partial

import doelab as dl
from benchmarks.harness import Row, cpu_seconds

TARGET = 0.3
NUS = (0.01, 0.09, 0.5, 0.91)
LINE = "binary mixture, 1000 cells", dl.models.polynomial(2), dl.Interval(-0.5, 0.5)
TRIANGLE = "triangle, 496 cells", dl.models.scheffe(3), dl.Simplex(3)
SQUARE = "square, 1600 cells", dl.models.polynomial(2, 2), dl.Box([-0.25] * 2, [0.25] * 2)
CASES = (
    (LINE, "D", (8.1094, 8.4739, 5.7340, 1.1356), 1e-4),
    (LINE, "I", (2.2250, 2.3058, 1.8809, 1.1745), 1e-4),
    (TRIANGLE, "D", (25.875, 27.831, 19.860, 4.668), 1e-3),
    (TRIANGLE, "I", (3.625, 3.848, 2.980, 1.423), 1e-3),
    (SQUARE, "D", (107.88, 118.46, 83.31, 16.69), 1e-2),
    (SQUARE, "I", (1.0464, 1.1828, 1.1928, 1.0432), 1e-4),
)


def run() -> Iterator[Row]:
    for (name, model, region), criterion, losses, unit in CASES:
        solve = partial(dl.robust.minimax_design, model, region, criterion)
        cold = max(cpu_seconds(partial(solve, nu), 3) for nu in NUS)
        warm = max(cpu_seconds(partial(solve, nu, start=solve(nu - 0.01)), 3) for nu in NUS)
        reached = all(solve(nu).value < loss + unit for nu, loss in zip(NUS, losses, strict=True))
        yield Row(
            f"minimax {criterion} density, {name}",
            f"{cold:.3f} s; {warm:.3f} s warm" + ("" if reached else "; loss not reached"),
            f"{TARGET} s",
            "[MIX]: continuation in steps of 0.001 in nu",
            reached and max(cold, warm) <= TARGET,
        )
