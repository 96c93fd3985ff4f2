"""The 792 vertices of twelve components that are each at most 0.2.

The time includes building the region. The peer is ``extreme_vertices_design`` of pydoe, timed in
the same run if it is installed. Both lists are checked against the five-of-twelve blends.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

import doelab as dl
from benchmarks.harness import Row, cpu_seconds

LOWER, UPPER = np.zeros(12), np.full(12, 0.2)


def is_right(vertices: np.ndarray) -> bool:
    wanted = {
        tuple(0.2 * (i in chosen) for i in range(12))
        for chosen in itertools.combinations(range(12), 5)
    }
    return len(vertices) == len(wanted) and set(map(tuple, vertices.round(9))) == wanted


def peer() -> tuple[float | None, str]:
    try:
        from pydoe import extreme_vertices_design
    except ImportError:
        return None, "pydoe is not installed"
    seconds = cpu_seconds(lambda: extreme_vertices_design(LOWER, UPPER))
    verdict = "" if is_right(extreme_vertices_design(LOWER, UPPER)) else " (a wrong list)"
    return seconds, f"pydoe {1000 * seconds:.3g} ms{verdict}"


def run() -> Iterator[Row]:
    methods: dict[str, Callable[[], np.ndarray]] = {
        "Simplex.vertices": lambda: dl.Simplex(12, LOWER, UPPER).vertices(),
        "mclean_anderson": lambda: dl.mixtures.mclean_anderson(dl.Simplex(12, LOWER, UPPER)).points,
    }
    limit, description = peer()
    for name, work in methods.items():
        right, seconds = is_right(work()), cpu_seconds(work)
        met = right and (None if limit is None else seconds < limit)
        measured = f"{1000 * seconds:.3g} ms" + ("" if right else " (a wrong list)")
        yield Row(f"792 vertices by {name}", measured, "faster than pydoe", description, met)
