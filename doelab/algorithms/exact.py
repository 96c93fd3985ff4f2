"""The search for an exact design: round, exchange, then leave the grid. Chapter 5.

Every start is improved by tabu exchange on a pool of candidates. Where no pool can cover the
region, coordinate exchange follows, and the best few designs are polished. All budgets count
steps, never seconds, so that a seed fixes the result.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from doelab._checks import Array
from doelab._parallel import parallel_map
from doelab.algorithms import coordinate, working_set
from doelab.algorithms.exchange import GAIN, Pool, batch_size
from doelab.algorithms.layout import Layout
from doelab.algorithms.polish import polish
from doelab.algorithms.rounding import apportion
from doelab.algorithms.swaps import leaves
from doelab.criteria.covariance import Determinant, span
from doelab.criteria.spectrum import Spectrum

_MAX_PAIRS = 300_000
_WORK = 4e8
_STEP_OVERHEAD = 25_000
_SLOW = 8

Found = tuple[float, Array]


class Search:
    """One search for the free runs of a layout, guided by the approximate optimum."""

    def __init__(self, layout: Layout, effort: float, target: float, max_rounds: int) -> None:
        _check_enough_runs(layout)
        self.layout, self.effort = layout, effort
        self.approximate = approximate = working_set.solve(layout.problem, target, max_rounds)
        self.region = region = layout.problem.region
        self.continuous = region.size is None
        rank, batch = max(frame.rank for frame in layout.frames), batch_size(layout)
        self.capacity = max(_MAX_PAIRS // batch, 500, 2 * layout.runs * bool(layout.separation))
        if self.continuous:
            wanted = max(min(30 * rank * region.factors, 1000), 100)
            self.listing = region._grid(max(wanted, 3 * layout.runs * bool(layout.separation)))
        else:
            self.listing = layout.problem.space.grid
        self.complete = region._listed and len(self.listing) <= self.capacity
        dimension = len(region._geometry.choices) + (region.factors if self.continuous else 0)
        self.vast = dimension > 5 and not self.complete
        self.levels = 3 if self.vast else 5

        parts = list(leaves(layout.problem.objective))
        dearness = sum(
            1 if isinstance(part, Determinant) else 8 if isinstance(part, Spectrum) else 2.5
            for part in parts
        )
        pairs = batch * min(len(self.listing) + len(approximate.points), self.capacity)
        cost = dearness * (_STEP_OVERHEAD + pairs * (3 if layout.extra else 1))
        size = min(layout.runs, 2 * rank) * rank
        steps = effort * min((10 if self.continuous else 25) * size / dearness**0.5, _WORK / cost)
        self.starts = max(math.ceil(steps / (10 * batch)), math.ceil(3 * effort))
        self.steps = int(steps / self.starts)
        self.finalists = math.ceil(effort * min(max(size / 12, 1), 12) / len(parts) ** 0.5)
        self.slow = steps * cost > _SLOW * _WORK or (self.vast and effort * size > 4000)
        self._pool: Pool | None = None

    def pool(self, first: Array, rng: np.random.Generator) -> Pool:
        """Return a pool that begins with the points `first`, thinned if replicates are banned."""
        listing = self.listing
        if len(listing) > self.capacity:
            order = np.argsort(-self.approximate.certificate(listing), kind="stable")
            keen = self.capacity // 2
            rest = rng.choice(order[keen:], self.capacity - keen, replace=False)
            listing = listing[np.r_[order[:keen], rest]]
        return Pool(self.layout, self.layout.thinned(np.vstack([first, listing])))

    def locate(self, pool: Pool, points: Array) -> Array:
        from scipy.spatial import KDTree

        scale = self.layout.scale
        return KDTree(pool.points / scale).query(points / scale)[1]

    def opening(self, pool: Pool, number: int, rng: np.random.Generator) -> Array:
        """Return a starting design as indices: the rounded optimum first, then random ones."""
        runs, size = self.layout.runs, len(pool.points)
        weights = np.bincount(
            self.locate(pool, self.approximate.points), self.approximate.weights, size
        )
        if self.layout.separation:
            if size < runs:
                raise ValueError(
                    f"Without replicates the region has room for only {size} new run(s), not "
                    f"{runs}. Allow replicates, or add candidates."
                )
            merit = self.approximate.certificate(pool.points) + weights
            spread = 0 if number == 0 else 1.0 if runs == batch_size(self.layout) else 0.05
            index = np.argsort(-merit * np.exp(spread * rng.normal(size=size)))[:runs]
        elif number == 0 or runs > batch_size(self.layout):
            support = np.flatnonzero(weights)
            shares = weights[support] * np.exp(bool(number) * rng.normal(size=len(support)) / 10)
            index = np.repeat(support, apportion(shares / shares.sum(), runs))
        else:
            index = rng.choice(size, runs, p=(weights / weights.sum() + 1 / size) / 2)
        # Dealt round the blocks in turn, so that each gets its share of every point.
        blocks = self.layout.blocks
        place = np.arange(runs) - np.searchsorted(blocks, blocks)
        dealt = np.empty(runs, int)
        dealt[np.argsort((place + 0.5) / np.bincount(blocks)[blocks], kind="stable")] = index
        return dealt

    def start(self, task: tuple[int, np.random.Generator]) -> Found:
        number, rng = task
        pool = self._pool or self.pool(self.approximate.points, rng)
        if len(self.listing) <= self.capacity:
            self._pool = pool
        index = self.opening(pool, number, rng)
        found = [index] if number == 0 else []  # a singular optimum may be lost to the ridge
        found.append(pool.improve(index, self.steps, rng))
        rows = [self.layout.join(pool.rows[pool.groups, index]) for index in found]
        values = [self.layout.log_value(*whole) for whole in rows]
        return min(values), pool.points[found[int(np.argmin(values))]]

    def refine(self, task: tuple[Found, np.random.Generator]) -> Found:
        """Alternate between the pool and the moves that leave it, while that helps."""
        (least, best), rng = task
        for turn in range(3):
            points = best
            if turn:
                pool = self.pool(np.vstack([best, self.approximate.points]), rng)
                points = pool.points[pool.improve(self.locate(pool, best), self.steps // 4, rng)]
                if self.layout.judge(points) > least - 1e-7:
                    break
            if self.region.factors > 1:
                points = coordinate.descend(self.layout, points, self.levels, rng)
            if self.continuous:
                points = polish(self.layout, points, rng, fine=False)
            if (value := self.layout.judge(points)) < least:
                least, best = value, points
        return least, best

    def run(self, rng: np.random.Generator, jobs: int | None, progress: bool | None) -> Found:
        """Return the log criterion and the runs of the best design found."""
        shown = self.slow if progress is None else progress

        def each(function: Callable[[Any], Found], items: Any, what: str) -> list[Found]:
            seeds = rng.integers(2**63, size=len(items))
            tasks = list(zip(items, map(np.random.default_rng, seeds), strict=True))
            if jobs == 1 and not shown:
                return [function(task) for task in tasks]
            return parallel_map(function, tasks, jobs=jobs, progress=shown, description=what)

        found = [self.start((0, rng))]
        if found[0][0] <= self.approximate.certificate.log_bound + GAIN:
            return found[0]
        found = _distinct(found + each(self.start, range(1, self.starts), "Starts"))
        if not self.complete:
            found = _distinct(each(self.refine, found[: self.finalists], "Refining"))
        value, points = found[0]
        if self.continuous:
            points = polish(self.layout, points, rng, fine=True)
            value = self.layout.judge(points)
        if np.isinf(value):
            raise ValueError(
                f"No design with {self.layout.runs} free run(s) was found that can estimate what "
                "the criterion measures. Add runs, use fewer blocks, or raise the effort."
            )
        return value, points


def _check_enough_runs(layout: Layout) -> None:
    """Refuse a design that is too small to estimate what the criterion measures."""
    for leaf in leaves(layout.problem.objective):
        frame = leaf.frame
        known = layout.fixed_rows[:, np.r_[frame.columns, layout.nuisance(frame)]]
        wanted = frame.rank if leaf.complete else np.linalg.matrix_rank(leaf.functionals)
        wanted += layout.extra * leaf.complete
        supplied = span(known).shape[1] if len(known) else 0
        if layout.runs + supplied < wanted:
            effects = layout.extra * leaf.complete
            raise ValueError(
                f"{layout.runs} run(s) cannot estimate {wanted - effects} parameters"
                + (f" and {effects} block effect(s)" if effects else "")
                + (f", of which what is already fixed supplies {supplied}" if supplied else "")
                + f". Ask for at least {wanted - supplied - layout.runs} more run(s), drop terms from "
                "the model, or give a prior_precision."
            )


def _distinct(found: list[Found]) -> list[Found]:
    """Sort designs, best first, keeping the earliest of those that tie."""
    kept: list[Found] = []
    for value, points in found:
        if not any(value == other or abs(value - other) < GAIN for other, _ in kept):
            kept.append((value, points))
    return sorted(kept, key=lambda pair: pair[0])
