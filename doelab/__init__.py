"""Optimal design of experiments.

A model, a region and a criterion go in; a design and the proof of how good it is come out.

Names load on first use. That keeps the import quick, and lets ``python -m doelab`` set up an
environment on a machine that has none of the dependencies yet.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "_checks": ("DesignWarning",),
    "design": ("Design",),
    "files": ("read_runs", "write_runs"),
    "models": ("LinearModel", "Model", "NonlinearModel"),
    "optimal": ("evaluate", "optimal_design"),
    "regions": ("Box", "Candidates", "Categorical", "Interval", "Region", "Simplex"),
    "algorithms.result": ("Result",),
    "algorithms.rounding": ("round_design",),
}
_MODULES = (
    "algorithms",
    "analysis",
    "course",
    "criteria",
    "explore",
    "files",
    "information",
    "mixtures",
    "models",
    "plots",
    "robust",
    "rsm",
)
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"doelab.{name}")
    if name in _HOME_OF:
        globals()[name] = getattr(import_module(f"doelab.{_HOME_OF[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'doelab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if TYPE_CHECKING:
    pass
