"""The docs say what is there."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest
from project import worked_examples

import doelab as dl
from doelab.course import chapters

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/api/*.md"))
PUBLIC = [
    "doelab",
    *(f"doelab.{name}" for name in dl._MODULES),
    *(f"doelab.plots.{module.name}" for module in pkgutil.iter_modules(dl.plots.__path__)),
]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_exists_and_is_in_the_reference(name):
    module = importlib.import_module(name)
    mentioned = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", REFERENCE))))
    for public in getattr(module, "__all__", ()):
        member = getattr(module, public)
        assert public in mentioned, f"{name}.{public} is not in docs/api"
        assert not callable(member) or member.__doc__, f"{name}.{public} has no docstring"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_index_of_worked_examples_is_true():
    stored = worked_examples.PAGE.read_text(encoding="utf-8")
    assert stored == worked_examples.page(), "run: python tests/project/worked_examples.py"


def test_both_maps_list_every_chapter():
    first, *others = chapters.listing()
    for listing in (ROOT / "README.md", first):
        text = listing.read_text(encoding="utf-8")
        assert [path.name for path in others if path.name not in text] == []
