"""Imports point down only; see docs/architecture.md."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "doelab"
TOPICS = {"mixtures", "robust", "rsm", "analysis"}
LAYERS = [
    {"design", "information", "models", "regions"},  # and every underscore module
    {"criteria"},
    {"optimal", "comparison", "algorithms"},
    TOPICS,
    {"plots", "explore", "files"},
    {"course", "__main__", "__init__"},
]
DISPLAY = {"matplotlib", "mpltern", "ipywidgets", "IPython"}


def layer(part):
    found = [number for number, parts in enumerate(LAYERS) if part in parts]
    assert found or part.startswith("_"), f"doelab.{part} belongs to no layer"
    return found[0] if found else 0


def imports(path):
    """Yield every dotted name that a file imports, even inside a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path.name} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "part",
    [p for p in sorted(PACKAGE.iterdir()) if p.stem not in ("py", "__pycache__")],
    ids=lambda p: p.name,
)
def test_imports_point_down(part):
    for path in part.rglob("*.py") if part.is_dir() else [part]:
        own = layer(part.stem)
        for name in imports(path):
            library, target, *_ = *name.split("."), "__init__"
            assert library != "cvxpy", "the conic solver is the tests' referee"
            assert library not in DISPLAY or own > LAYERS.index(TOPICS), f"{path} imports {name}"
            if library == "doelab":
                assert layer(target) <= own, f"{path} imports {name}"
                assert len({part.stem, target} & TOPICS) < 2, f"{path} imports {name}"
