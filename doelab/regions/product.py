"""The product of regions: every setting of one with every setting of the other."""

import math
from types import MappingProxyType

import numpy as np
from scipy.linalg import block_diag

from doelab._checks import Array, factor_names, frozen
from doelab.design import Levels
from doelab.regions import rules
from doelab.regions.base import Geometry, Region


class Product(Region):
    """What ``a * b`` returns. Its columns are those of its `parts`, in order.

    If unnamed parts would share a name, their factors are numbered by position: x1, x2, ...
    """

    def __init__(self, *regions: Region) -> None:
        self.parts: tuple[Region, ...] = tuple(
            part
            for region in regions
            for part in (region.parts if isinstance(region, Product) else (region,))
        )
        ends = np.cumsum([0, *(part.factors for part in self.parts)]).tolist()
        self._columns = [slice(*pair) for pair in zip(ends, ends[1:], strict=False)]
        names = [name for part in self.parts for name in part.names]
        if len(set(names)) < len(names):
            for part, columns in zip(self.parts, self._columns, strict=True):
                if part.names == factor_names(None, part.factors) and not part.levels:
                    names[columns] = factor_names(None, len(names))[columns]
        self.names = factor_names(names, len(names))
        self.lower = frozen(np.concatenate([part.lower for part in self.parts]))
        self.upper = frozen(np.concatenate([part.upper for part in self.parts]))
        self._finite_size = math.prod(part.size or 1 for part in self.parts)
        self.size = self._finite_size if all(part.size for part in self.parts) else None

    @property
    def levels(self) -> Levels:
        return MappingProxyType({k: v for part in self.parts for k, v in part.levels.items()})

    def __repr__(self) -> str:
        return " * ".join(map(repr, self.parts))

    def _contains(self, points: Array) -> Array:
        pairs = zip(self.parts, self._columns, strict=True)
        return np.all([part._contains(points[:, columns]) for part, columns in pairs], axis=0)

    def _shares(self, budget: int) -> list[int]:
        """Split a budget of points among the continuous parts, by their dimension."""
        dimensions = [
            0 if part.size else int(np.linalg.matrix_rank(part._geometry.directions))
            for part in self.parts
        ]
        left = max(budget / self._finite_size, 1)
        return [
            max(int(left ** (dimension / max(sum(dimensions), 1))), min(3**dimension, budget), 2)
            for dimension in dimensions
        ]

    def _grid(self, size: int) -> Array:
        grids = [part._grid(n) for part, n in zip(self.parts, self._shares(size), strict=True)]
        if self._listed or math.prod(map(len, grids)) <= 10 * size:
            return rules.cross(*grids)
        rng = np.random.default_rng(0)
        drawn = [grid[rng.permutation(max(size, len(grid)))[:size] % len(grid)] for grid in grids]
        return np.unique(np.hstack(drawn), axis=0)

    def _sample(self, size: int, rng: np.random.Generator) -> Array:
        return np.hstack([part._sample(size, rng) for part in self.parts])

    def _exact_rule(self, degree: int) -> rules.Rule | None:
        found = [rule for part in self.parts if (rule := part._exact_rule(degree))]
        nodes = math.prod(len(weights) for _, weights in found)
        if len(found) < len(self.parts) or (nodes > rules.MAX_EXACT_NODES and not self._listed):
            return None
        return rules.tensor(*found)

    def _dense_rule(self, nodes: int) -> rules.Rule:
        pairs = zip(self.parts, self._shares(nodes), strict=True)
        found = [part._dense_rule(share) for part, share in pairs]
        if self._listed or math.prod(len(weights) for _, weights in found) <= 4 * nodes:
            return rules.tensor(*found)
        return self._sample(nodes, np.random.default_rng(0)), np.full(nodes, 1 / nodes)

    def _build_geometry(self) -> Geometry:
        parts = [part._geometry for part in self.parts]
        return Geometry(
            block_diag(*(part.normals for part in parts)),
            np.concatenate([part.limits for part in parts]),
            block_diag(*(part.directions for part in parts)),
            tuple(
                (columns, part.choices[0][1])
                for part, columns in zip(parts, self._columns, strict=True)
                if part.choices
            ),
        )
