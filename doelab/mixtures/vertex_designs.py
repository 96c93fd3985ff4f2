"""Extreme-vertices designs."""

import numpy as np

from doelab._checks import whole_number
from doelab.design import Design
from doelab.regions.polytope import Polytope

__all__ = ["extreme_vertices"]


def extreme_vertices(
    region: Polytope,
    degree: int = 1,
    *,
    centre: bool = True,
    axial: bool = False,
    replicates: int = 1,
) -> Design:
    """Return the centroids of every face of dimension below `degree`, vertices first. Chapter 10.

    Degree 1 (vertices) suits a linear model, 2 (with the midpoints of the edges) a quadratic, and
    3 a special cubic. `centre` adds the average of all the vertices, and `axial` the points
    halfway from there to each vertex. The region is a `Simplex` or a `Box`.

    >>> from doelab import Simplex
    >>> int(extreme_vertices(Simplex(6, upper=0.75), replicates=2).counts.sum())
    62
    """
    if not isinstance(region, Polytope):
        raise ValueError(f"extreme_vertices takes a Simplex or a Box; got {type(region).__name__}.")
    degree, replicates = whole_number(degree, "degree"), whole_number(replicates, "replicates")
    dimensions = range(min(degree, region.dimension))
    for dimension in dimensions:
        region._check_faces(dimension)
    blocks, middle = [region.centroids(k) for k in dimensions], region.centroids()
    if centre or degree > region.dimension:
        blocks.append(middle)
    if axial:
        blocks.append(region._clean((middle + region.vertices()) / 2))
    points = np.vstack(blocks)
    return region._design(points, counts=np.full(len(points), replicates))
