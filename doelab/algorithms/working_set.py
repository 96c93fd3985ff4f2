"""The default solver for approximate designs: Newton's method on a working set. Chapter 4.

Each round optimises the weights of a few points, makes one pass over the grid, and adds the points
whose sensitivity objects most. When the grid has no objection left, the region itself is searched.

A non-smooth criterion, or one whose optimum is singular, is *softened*: a maximum becomes a power
mean of order 1/softness, and a few anchor points keep a share `softness` of the weight. The same
rounds then run while the softness shrinks. Every round yields a valid bound on the true optimum.
"""

from dataclasses import dataclass, field

import numpy as np

from doelab._checks import Array, warn
from doelab.algorithms.newton import Iterate, WeightSolver
from doelab.algorithms.problem import Background, Certificate, Problem
from doelab.algorithms.tidy import merge_clusters, restore_estimability
from doelab.regions.search import leaders, snap

TARGET = 0.999999
MAX_ROUNDS = 500

_FIRST_SOFTNESS, _LAST_SOFTNESS, _SHARPENING = 0.1, 1e-9, 5.0
_SIMILAR = 0.9
_POLISH_ROUNDS = 8


@dataclass
class Solution:
    """Free weights on points, their log criterion, and the best certificate found.

    `rounds` holds the points, weights and efficiency bound of each round; a round
    that looked only at the grid gives the bound on the grid.
    """

    points: Array
    weights: Array
    log_value: float
    certificate: Certificate
    rounds: list[tuple[Array, Array, float]] = field(default_factory=list)

    @property
    def gap(self) -> float:
        return self.log_value - self.certificate.log_bound


def _dissimilar(rows: Array, values: Array, count: int) -> Array:
    """Pick up to `count` rows by falling value, skipping any that nearly repeats a picked one."""
    order = np.argsort(-values, kind="stable")
    unit = rows[order]
    unit /= np.sqrt(np.einsum("ij,ij->i", unit, unit))[:, None] + 1e-300
    free = np.ones(len(order), dtype=bool)
    picked: list[int] = []
    while len(picked) < min(count, len(order)) and free[first := int(free.argmax())]:
        picked.append(first)
        free &= np.abs(unit @ unit[first]) < _SIMILAR
        free[first] = False
    return order[picked]


class _Search:
    """The state of one run of the solver."""

    def __init__(self, problem: Problem, gap: float, max_rounds: int) -> None:
        self.problem, self.space, self.gap, self.max_rounds = (
            problem,
            problem.space,
            gap,
            max_rounds,
        )
        self.listed = problem.region._listed
        self.batch = 2 * max(frame.rank for frame in self.space.frames)
        self.anchors = self.space.grid[problem.anchors], self.space.grid_rows(problem.anchors)
        self.rounds: list[tuple[Array, Array, float]] = []

    def solver(self, softness: float) -> WeightSolver:
        fixed, rows = self.problem.background, self.anchors[1]
        if softness:
            fixed = Background(
                np.vstack([rows, fixed.rows]),
                np.r_[np.full(len(rows), softness * fixed.share / len(rows)), fixed.weights],
                fixed.share * (1 - softness),
            )
        return WeightSolver(self.problem.working, fixed, softness)

    def begin(self, solver: WeightSolver) -> Iterate:
        size = len(self.anchors[0])
        return self.resume(solver, *self.anchors, np.full(size, 1 / size))

    def resume(self, solver: WeightSolver, points: Array, rows: Array, weights: Array) -> Iterate:
        iterate = solver.at(points, rows, weights)
        if iterate is None:
            raise ValueError(
                "The region cannot identify the model to working precision: its best-spread "
                "points give a singular design. Centre the factors or simplify the model."
            )
        return iterate

    def whole(self, iterate: Iterate, softness: float) -> tuple[Array, Array]:
        """Return the support and weights of an iterate, with the anchors' share."""
        used = iterate.weights > 0
        points, weights = iterate.points[used], iterate.weights[used]
        if not softness:
            return points, weights
        size = len(self.anchors[0])
        extra = np.full(size, softness / size)
        return np.vstack([points, self.anchors[0]]), np.r_[(1 - softness) * weights, extra]

    def inspect(
        self, solver: WeightSolver, iterate: Iterate, slack: float, final: bool = False
    ) -> tuple[Array, Array, float, Certificate | None]:
        """Look for points whose sensitivity exceeds 1 + `slack`.

        Return them, their rows, the largest excess and, if the whole region was seen, a
        certificate. `final` insists on seeing it.
        """
        quadratic, fixed = iterate.expansion.quadratic(), solver.background
        offset = fixed.offset(iterate.expansion)
        on_grid = quadratic.on_grid()
        top, limit = float(on_grid.max()), (1 + slack - offset) / fixed.share
        support = iterate.points[iterate.weights > 0]
        count = max(self.batch, len(support) // 2)
        seen = self.listed or final or top <= max(limit, (1 + 1e-4 - offset) / fixed.share)
        index = np.flatnonzero(on_grid > limit)
        index = index[leaders(on_grid[index], 8 * count)]
        points, rows, values = self.space.grid[index], self.space.grid_rows(index), on_grid[index]
        own = points[:0]
        if seen and not self.listed:
            peaks, heights = self.space.peaks(quadratic, on_grid, support)
            top = max(top, float(heights.max()))
            moving = (heights[: len(support)] > limit) & (peaks[: len(support)] != support).any(1)
            own = self.bracket(support[moving], peaks[: len(support)][moving])
            others = len(support) + np.flatnonzero(heights[len(support) :] > limit)
            if len(others):
                points, values = np.vstack([points, peaks[others]]), np.r_[values, heights[others]]
                rows = np.vstack([rows, self.space.rows(peaks[others])])
        picked = _dissimilar(rows, values, count)
        points, rows = points[picked], rows[picked]
        if len(own):
            points, rows = np.vstack([own, points]), np.vstack([self.space.rows(own), rows])
        certificate = self.problem.certificate(iterate.expansion, top)
        bound = np.exp(iterate.expansion.floor - iterate.expansion.exact) / certificate.peak
        self.rounds.append((*self.whole(iterate, solver.softness), min(bound, 1.0)))
        return points, rows, fixed.share * top + offset - 1, certificate if seen else None

    def bracket(self, support: Array, peaks: Array) -> Array:
        """Return each peak and a point beyond it; the weights then find the best place between."""
        if not len(peaks):
            return peaks
        room = self.problem.region._geometry.chord(peaks, peaks - support)[1]
        beyond = peaks + np.minimum(room, 1.0)[:, None] * (peaks - support)
        return np.vstack([peaks, snap(self.problem.region, beyond[room > 0.1])])

    def grow(self, solver: WeightSolver, iterate: Iterate, points: Array, rows: Array) -> Iterate:
        """Drop the points without weight, and bring in new ones."""
        kept = iterate.weights > 0
        if solver.softness:  # idle points that nearly object still pin the subgradient down
            kept |= iterate.sensitivity > 1 - 10 * solver.softness
        return self.resume(
            solver,
            np.vstack([iterate.points[kept], points]),
            np.vstack([iterate.rows[kept], rows]),
            np.r_[iterate.weights[kept], np.zeros(len(points))],
        )

    def merge(self, solver: WeightSolver, iterate: Iterate, tolerance: float) -> Iterate:
        """Merge clusters, if that does no harm."""
        for radius in (0.2, 0.02, 0.002):
            points, weights = merge_clusters(
                self.problem, iterate.points, iterate.rows, iterate.weights, radius
            )
            if len(points) == np.count_nonzero(iterate.weights):
                break
            if merged := solver.at(points, self.space.rows(points), weights):
                merged = solver.solve(merged, tolerance)
                if merged.expansion.value <= iterate.expansion.value + 1e-4 * self.gap:
                    return merged
        return iterate

    def run_smooth(self) -> Solution | None:
        """Solve a differentiable problem, or return None if it heads for a singular optimum."""
        solver = self.solver(0.0)
        iterate, excess, polish = self.begin(solver), 1.0, 0
        # The criterion is flat in the position of a point, so positions need a finer tolerance.
        slack = self.gap / 2 if self.listed else min(self.gap, 1e-6) * 1e-5
        while True:
            tolerance = max(slack / 10, min(excess, 1.0) / 30)
            iterate = solver.solve(iterate, tolerance)
            if solver.degenerate(iterate):
                return None
            if not self.listed and excess < 0.1:
                iterate = self.merge(solver, iterate, tolerance)
            last = len(self.rounds) + 1 >= self.max_rounds
            points, rows, excess, certificate = self.inspect(solver, iterate, slack, last)
            good = excess <= self.gap / 2
            polish += good
            settled = excess <= slack or (good and (polish > _POLISH_ROUNDS or self.gap > 1e-4))
            if certificate and (settled or last):
                value = iterate.expansion.exact
                if self.problem.working is not self.problem.objective:
                    value = certificate.log_bound + np.log(certificate.peak)
                return Solution(*self.whole(iterate, 0.0), value, certificate, self.rounds)
            iterate = self.grow(solver, iterate, points, rows)

    def run_softened(self) -> Solution:
        """Solve a non-smooth or singular problem by shrinking the softness."""
        solver = self.solver(_FIRST_SOFTNESS)
        iterate, best, stalled = self.begin(solver), None, 0
        while True:
            softness, before = solver.softness, iterate.expansion.value
            iterate = solver.solve(iterate, softness / 10)
            stalled = stalled + 1 if iterate.expansion.value > before - 1e-14 else 0
            last = len(self.rounds) + 1 >= self.max_rounds
            slack = max(softness, self.gap / 8)
            points, rows, excess, certificate = self.inspect(solver, iterate, slack, last)
            if certificate and (best is None or certificate.log_bound > best.log_bound):
                best = certificate
            level = excess <= slack or stalled > 3
            joined = solver.background.join(iterate.rows, iterate.weights)
            if level and not last and self.problem.working.tighten(*joined):
                level, stalled = False, 0
            if best and (last or level):
                closed = iterate.expansion.exact - best.log_bound <= self.gap / 4
                if last or closed or softness < _LAST_SOFTNESS:
                    return self.finish(iterate, softness, best)
            if level:
                solver, stalled = self.solver(softness / _SHARPENING), 0
            iterate = self.grow(solver, iterate, points, rows)

    def reweigh(self, points: Array, weights: Array, softness: float) -> Array:
        """Optimise the weights of a tidied support again, from a little softer than `softness`."""
        rows = self.space.rows(points)
        for level in softness * _SHARPENING ** np.arange(3.0, -2.0, -1.0):
            solver = self.solver(min(level, _FIRST_SOFTNESS))
            weights = solver.solve(self.resume(solver, points, rows, weights), level / 10).weights
        return weights

    def finish(self, iterate: Iterate, softness: float, certificate: Certificate) -> Solution:
        """Remove what the softening left behind, as far as the target allows."""

        def judged(points: Array, weights: Array) -> Solution:
            points, weights = points[weights > 0], weights[weights > 0] / weights.sum()
            value = self.problem.log_value(points, weights)
            return Solution(points, weights, value, certificate, self.rounds)

        raw = judged(*self.whole(iterate, softness))
        allowed = max(self.gap, raw.gap)
        for radius in (0.0,) if self.listed else (0.2, 0.02, 0.002, 0.0):
            points, weights = raw.points, raw.weights
            if radius:
                rows = self.space.rows(points)
                points, weights = merge_clusters(self.problem, points, rows, weights, radius)
            for dust in (1e-3, 1e-5, softness):
                kept, share = points[weights > dust], weights[weights > dust]
                if not len(kept):
                    continue
                if radius and np.isinf(self.problem.log_value(kept, share)):
                    kept = restore_estimability(self.problem, kept)
                tidy = judged(kept, share)
                if np.isfinite(tidy.gap):
                    again = judged(kept, self.reweigh(kept, tidy.weights, softness))
                    tidy = min(tidy, again, key=lambda solution: solution.gap)
                if tidy.gap <= allowed:
                    return tidy
            if (merged := judged(points, weights)).gap <= allowed:
                return merged
        return raw


def solve(problem: Problem, target: float = TARGET, max_rounds: int = MAX_ROUNDS) -> Solution:
    """Find free weights whose efficiency is at least `target`; check `Solution.gap` for success."""
    search = _Search(problem, -np.log(target), max_rounds)
    return (problem.working.smooth and search.run_smooth()) or search.run_softened()


def least_log_value(problem: Problem) -> float:
    """Return the log criterion of the optimal design, warning if it could not be certified."""
    solution = solve(problem)
    if solution.gap > -np.log(TARGET):
        warn(f"The optimum is certified only to an efficiency of {np.exp(-solution.gap):.6f}.")
    return solution.log_value
