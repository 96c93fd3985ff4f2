"""Figures, one module for each topic. Every function draws on `ax`, or on a new figure."""

import pkgutil
from importlib import import_module
from types import ModuleType

from doelab.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    use_style,
)

__all__ = [
    "BLACK",
    "BLUE",
    "GREEN",
    "GREY",
    "ORANGE",
    "PALETTE",
    "PURPLE",
    "RED",
    "SKY",
    "use_style",
]


def __getattr__(name: str) -> ModuleType:
    if name in (module.name for module in pkgutil.iter_modules(__path__)):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
