"""Models: what an observation at each point says about the parameters."""

from doelab.models.base import LinearModel, Model
from doelab.models.curves import compartmental, emax, exponential, logistic, michaelis_menten
from doelab.models.linear import formula, polynomial, restricted, spline, two_way_anova
from doelab.models.nonlinear import NonlinearModel

__all__ = [
    "LinearModel",
    "Model",
    "NonlinearModel",
    "compartmental",
    "emax",
    "exponential",
    "formula",
    "logistic",
    "michaelis_menten",
    "polynomial",
    "restricted",
    "spline",
    "two_way_anova",
]
