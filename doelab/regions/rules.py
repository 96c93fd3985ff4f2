"""Grids and quadrature rules on the unit cube."""

import itertools
import math

import numpy as np

from doelab._checks import Array

Rule = tuple[Array, Array]

MAX_EXACT_NODES = 1_000_000


def cross(*parts: Array) -> Array:
    """Return every combination of one row from each part, the last part changing fastest."""
    index = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    return np.hstack([part[rows] for part, rows in zip(parts, index, strict=True)])


def tensor(*rules: Rule) -> Rule:
    """Return the product of rules on separate factors."""
    weights = cross(*(weights[:, None] for _, weights in rules)).prod(axis=1)
    return cross(*(nodes for nodes, _ in rules)), weights


def gauss(order: int, panels: int = 1) -> Rule:
    """Return the Gauss-Legendre rule on [0, 1], repeated on equal panels."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    nodes = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return nodes.reshape(-1, 1), np.tile(weights, panels) / (2 * panels)


def sobol(size: int, factors: int) -> Array:
    """Return at most `size` points of a fixed scrambled Sobol' sequence."""
    from scipy.stats import qmc

    return qmc.Sobol(factors, rng=0).random_base2(int(math.log2(size)))


def exact_cube_rule(factors: int, degree: int) -> Rule | None:
    """Return a rule exact to a total degree: a tensor rule, or Smolyak's when that is smaller."""
    level = degree // 2
    sparse_size = math.comb(2 * factors + level, level)
    if (level + 1) ** factors <= min(sparse_size, MAX_EXACT_NODES):
        return tensor(*[gauss(level + 1)] * factors)
    if sparse_size > MAX_EXACT_NODES:
        return None
    lines = [gauss(order + 1) for order in range(level + 1)]
    nodes, weights = [], []
    for total in range(max(0, level - factors + 1), level + 1):
        sign = (-1) ** (level - total) * math.comb(factors - 1, level - total)
        for raised in itertools.combinations_with_replacement(range(factors), total):
            part = tensor(*(lines[raised.count(axis)] for axis in range(factors)))
            nodes.append(part[0])
            weights.append(sign * part[1])
    return np.vstack(nodes), np.concatenate(weights)


def dense_cube_rule(factors: int, nodes: int) -> Rule:
    """Return a positive rule: composite Gauss in few factors, Sobol' points in many."""
    per_axis = min(int(nodes ** (1 / factors)), 8000)
    if per_axis < 3:
        points = sobol(nodes, factors)
        return points, np.full(len(points), 1 / len(points))
    order = min(per_axis, 8) if per_axis >= 32 else per_axis
    return tensor(*[gauss(order, per_axis // order)] * factors)


def cube_grid(factors: int, size: int) -> Array:
    """Return about `size` points of the unit cube, among them its centre and extreme points."""
    per_axis = int(size ** (1 / factors) + 1e-9)
    per_axis += 1 - per_axis % 2
    if max(per_axis, 3) ** factors <= max(4 * size, 9):
        return cross(*[np.linspace(0, 1, max(per_axis, 3))[:, None]] * factors)
    # Too many factors for a full grid. Optimal designs favour corners and the points next to
    # them, so draw mostly those, and some interior points for models of high degree.
    rng = np.random.default_rng(0)
    points = rng.integers(2, size=(size, factors)).astype(float)
    points[rng.random(points.shape) < rng.choice([0, 0.1, 0.3], size=(size, 1))] = 0.5
    points[: size // 8] = rng.random((size // 8, factors))
    points[0] = 0.5
    return np.unique(points, axis=0)
