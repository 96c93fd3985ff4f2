"""The search for an exact design: round, exchange, then leave the grid. Chapter 5.

Every start is improved by tabu exchange on a pool of candidates. Unless the pool is the whole
region, the best few go on to coordinate exchange, and are polished in their continuous factors.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from doelab._checks import Array
from doelab._parallel import parallel_map
from doelab.algorithms import coordinate
from doelab.algorithms.budget import plan, pool_capacity
from doelab.algorithms.exchange import GAIN, Pool, batch_size
from doelab.algorithms.layout import Layout
from doelab.algorithms.polish import polish
from doelab.algorithms.rounding import apportion
from doelab.algorithms.swaps import leaves
from doelab.algorithms.yardstick import yardstick
from doelab.criteria.covariance import span

_HEAT = (0.035, 0.006)  # over the number of parameters, at the first and the last sweep
_TURNS = 3

Found = tuple[float, Array]
"""The log criterion of a design, and its free runs."""


class Search:
    """One search for the free runs of a layout, guided by the `approximate` optimum."""

    def __init__(self, layout: Layout, effort: float, target: float, max_rounds: int) -> None:
        _check_enough_runs(layout)
        self.layout, self.region = layout, layout.problem.region
        self.approximate = yardstick(layout.problem, target, max_rounds)
        self.capacity = pool_capacity(layout)
        self.support = self.approximate.points[
            np.argsort(-self.approximate.weights, kind="stable")[: self.capacity // 2]
        ]
        self.listing = layout.problem.space.grid
        self.continuous = self.region.size is None
        if self.continuous:
            wanted = max(min(30 * layout.rank * self.region.factors, 1000), 100)
            self.listing = self.region._grid(max(wanted, 3 * layout.runs * bool(layout.separation)))
            if layout.separation:
                beside = coordinate.beside(layout, self.support)[: self.capacity // 2]
                self.listing = np.vstack([beside, self.listing])
        self.sampled = len(self.listing) > self.capacity
        self.whole = self.region._listed and not self.sampled
        coordinates = self.region.factors if self.continuous else len(self.region._geometry.choices)
        self.vast = coordinates > 5 and not self.whole
        self.budget = plan(layout, min(len(self.listing), self.capacity), self.vast, effort)

    @cached_property
    def _ranked(self) -> Array:
        return np.argsort(-self.approximate.certificate(self.listing), kind="stable")

    @cached_property
    def _common_pool(self) -> Pool:
        return Pool(self.layout, np.vstack([self.support, self.listing]))

    def pool(self, rng: np.random.Generator, own: Array | None = None) -> Pool:
        """Return a design's `own` runs, the optimal support, and the listing or a sample of it."""
        if own is None and not self.sampled:
            return self._common_pool
        listing = self.listing
        if self.sampled:
            keen = self.capacity // 2
            rest = rng.choice(self._ranked[keen:], self.capacity - keen, replace=False)
            listing = listing[np.r_[self._ranked[:keen], rest]]
        first = listing[:0] if own is None else own
        return Pool(self.layout, np.vstack([first, self.support, listing]))

    def opening(self, pool: Pool, number: int, rng: np.random.Generator) -> Array:
        """Return a starting design as indices: the rounded optimum first, then random ones."""
        runs, size = self.layout.runs, len(pool.points)
        if self.layout.separation and size < runs:
            raise ValueError(
                f"Without replicates the region has room for only {size} new run(s), not "
                f"{runs}. Allow replicates, or add candidates."
            )
        shares = np.sort(self.approximate.weights)[::-1][: len(self.support)]
        weights, many = (
            np.bincount(pool.locate(self.support), shares, size),
            runs > batch_size(self.layout),
        )
        if self.layout.separation:
            merit = self.approximate.certificate(pool.points) + weights
            noise = 0.0 if number == 0 else 0.05 if many else 1.0
            index = np.argsort(-merit * np.exp(noise * rng.normal(size=size)))[:runs]
        elif number == 0 or many:
            used = np.flatnonzero(weights)
            shares = weights[used] * np.exp(bool(number) * rng.normal(size=len(used)) / 10)
            index = np.repeat(used, apportion(shares / shares.sum(), runs))
        else:
            index = rng.choice(size, runs, p=(weights / weights.sum() + 1 / size) / 2)
        # Dealt round the blocks in turn, so that each gets its share of every point.
        blocks = self.layout.blocks
        place = np.arange(runs) - np.searchsorted(blocks, blocks)
        dealt = np.empty(runs, int)
        dealt[np.argsort((place + 0.5) / np.bincount(blocks)[blocks], kind="stable")] = index
        return dealt

    def start(self, task: tuple[int, np.random.Generator]) -> Found:
        """Exchange from one starting design."""
        number, rng = task
        pool = self.pool(rng)
        index = self.opening(pool, number, rng)
        found = []
        if number == 0:  # rounding may be optimal already, or be the only way to a singular optimum
            found.append((pool.judge(index), pool.points[index]))
            if self.proven(found[0][0]):
                return found[0]
        index = pool.improve(index, self.budget.steps, rng)
        return _distinct([*found, (pool.judge(index), pool.points[index])])[0]

    def proven(self, log_value: float) -> bool:
        """Whether no design, exact or not, is better."""
        return log_value <= self.approximate.certificate.log_bound + GAIN

    def refine(self, task: tuple[Found, np.random.Generator]) -> Found:
        """Alternate between the moves that leave the pool and the pool, while that helps."""
        (least, best), rng = task
        layout = self.layout
        if self.vast:
            heats = np.geomspace(*_HEAT, self.budget.sweeps) / layout.rank
            points = coordinate.anneal(layout, best, 3, heats, rng)
            return _distinct([(least, best), (layout.judge(points), points)])[0]
        for turn in range(_TURNS):
            points = best
            if turn:
                pool = self.pool(rng, best)
                index = pool.improve(pool.locate(best), self.budget.steps // 4, rng)
                if pool.judge(index) > least - 1e-7:
                    break
                points = pool.points[index]
            if self.region.factors > 1:
                points = coordinate.descend(layout, points, 5, rng)
            if self.continuous:
                points = polish(layout, points, rng, fine=False)
            if (value := layout.judge(points)) < least:
                least, best = value, points
        return least, best

    def comb(self, points: Array, rng: np.random.Generator) -> Array:
        """Offer the runs every candidate of a list that is too long for one pool."""
        for part in np.array_split(self._ranked, -(-len(self._ranked) // self.capacity)):
            pool = Pool(self.layout, np.vstack([points, self.listing[part]]))
            points = pool.points[pool.improve(pool.locate(points), 0, rng)]
        return points

    def run(self, rng: np.random.Generator, jobs: int | None, progress: bool | None) -> Found:
        """Return the best design found."""
        budget, layout = self.budget, self.layout
        shown = budget.long if progress is None else progress

        def each(function: Callable[[Any], Found], items: Sequence[Any], what: str) -> list[Found]:
            seeds = map(np.random.default_rng, rng.integers(2**63, size=len(items)))
            tasks = list(zip(items, seeds, strict=True))
            if not tasks or (jobs == 1 and not shown):
                return [function(task) for task in tasks]
            return parallel_map(function, tasks, jobs=jobs, progress=shown, description=what)

        found = [self.start((0, rng))]
        if self.proven(found[0][0]):
            return found[0]
        found = _distinct(found + each(self.start, range(1, budget.starts), "Starts"))
        if not self.whole:
            finalists = (found * (budget.finalists if self.vast else 1))[: budget.finalists]
            found = _distinct(each(self.refine, finalists, "Refining"))
        value, points = found[0]
        if self.continuous or (self.sampled and self.region._listed):
            last = (
                polish(layout, points, rng, fine=True)
                if self.continuous
                else self.comb(points, rng)
            )
            if (final := layout.judge(last)) <= value + GAIN:
                value, points = final, last
        if np.isinf(value):
            raise ValueError(
                f"No design with {layout.runs} free run(s) was found that can estimate what "
                "the criterion measures. Add runs, use fewer blocks, or raise the effort."
            )
        return value, points


def _distinct(found: list[Found]) -> list[Found]:
    """Sort designs, best first, keeping the earliest of those that tie."""
    kept: list[Found] = []
    for value, points in found:
        if not any(value == other or abs(value - other) < GAIN for other, _ in kept):
            kept.append((value, points))
    return sorted(kept, key=lambda pair: pair[0])


def _check_enough_runs(layout: Layout) -> None:
    """Refuse a design that is too small to estimate what the criterion measures."""
    for leaf in leaves(layout.problem.objective):
        frame = leaf.frame
        known = layout.fixed_rows[:, np.r_[frame.columns, layout.nuisance(frame)]]
        wanted = frame.rank if leaf.complete else np.linalg.matrix_rank(leaf.functionals)
        effects = layout.extra if leaf.complete else 0
        supplied = span(known).shape[1] if len(known) else 0
        if (short := wanted + effects - supplied - layout.runs) > 0:
            raise ValueError(
                f"{layout.runs} run(s) cannot estimate {wanted} parameters"
                + (f" and {effects} block effect(s)" if effects else "")
                + (f", of which what is already fixed supplies {supplied}" if supplied else "")
                + f". Ask for at least {short} more run(s), drop terms from the model, or give a "
                "prior_precision."
            )
