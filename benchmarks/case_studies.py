"""The four mixture case studies of [MIX] section 4.5, solved by three methods.

Values are det(X'X)^(1/m) in raw proportions, so larger is better. The default solver is timed
(median CPU time) and must reach the reference value, which exchange on a grid found, with every
one of several seeds. The genetic algorithm, with and without overshoot, and the permutation
algorithm each run once for comparison. The viscosity parameters are illustrative, so the printed
values of that case are not comparable.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import doelab as dl
from benchmarks.harness import Row

SEEDS = range(5)
SECONDS = 2.0

_TRIANGLE = dl.Simplex(3)
_VISCOSITIES = [[0.301, 0.75, 1.7], [0.75, 0.542, 1.8], [1.7, 1.8, 0.892]]

# For each number of runs: the reference value, and the printed seconds of the genetic run.
CASES = {
    "tramadol": (dl.models.scheffe(3, "special_cubic"), _TRIANGLE, {18: ("0.299668", 595)}),
    "viscosity": (
        dl.models.grunberg_nissan(_VISCOSITIES),
        _TRIANGLE,
        {6: ("0.32783", 22291), 12: ("0.65566", 921)},
    ),
    "nanoparticles": (
        dl.models.scheffe(3, "quadratic"),
        dl.Simplex(3, [0.4, 0, 0], [0.7, 0.6, 0.6]),
        {6: ("0.032012", 1124), 12: ("0.067349", 187)},
    ),
    "microemulsion": (
        dl.models.scheffe(4, "special_cubic"),
        dl.Simplex(4, [0.01, 0, 0.002, 0.91], [0.04, 0.03, 0.02, 0.98998]),
        {14: ("2.6832e-7", 12545), 20: ("3.9999e-7", 20050)},
    ),
}


def _timed(solve: Callable[[], dl.Result]) -> tuple[float, float]:
    """Return det(X'X)^(1/m) of the design that `solve` finds, and its CPU time."""
    start = time.process_time()
    result = solve()
    return len(result.design.runs) / result.value, time.process_time() - start


def _reaches(value: float, reference: str) -> bool:
    """Compare at the digits to which the reference is given."""
    digits = len(reference.partition("e")[0].replace(".", "").lstrip("0"))
    return float(f"{value:.{digits}g}") >= float(reference)


def run() -> Iterator[Row]:
    for name, (model, region, sizes) in CASES.items():
        for runs, (reference, printed) in sizes.items():
            problem = (model, region, "D", runs)
            trials = [_timed(partial(dl.optimal_design, *problem, seed)) for seed in SEEDS]
            worst = min(value for value, _ in trials)
            seconds = statistics.median(spent for _, spent in trials)
            genetic = partial(dl.mixtures.genetic_design, *problem, 0)
            rivals = {"genetic": genetic, "with overshoot": partial(genetic, overshoot=1)}
            if region is _TRIANGLE and runs > 6:
                rivals["permutation"] = partial(
                    dl.mixtures.permutation_design, model, region, orbits=runs // 6, rng=0
                )
            peers = [
                "{} {:.5g} in {:.1f} s".format(label, *_timed(solve))
                for label, solve in rivals.items()
            ]
            yield Row(
                f"{name}, {runs} runs",
                f"{worst:.6g} in {seconds:.2f} s",
                f"{reference} in {SECONDS:g} s",
                "; ".join([*peers, f"[MIX] genetic: {printed} s"]),
                _reaches(worst, reference) and seconds <= SECONDS,
            )
