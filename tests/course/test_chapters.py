"""What every chapter promises, and every control of every lab at its extremes."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from doelab.course import Exercise, chapters

PATHS = chapters.listing()
DRIVER = Path(__file__).parent.parent / "lab_driver.py"
every_chapter = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)


def text_of(path, kind):
    return "\n".join(cell.source for cell in chapters.read(path).cells if cell.cell_type == kind)


@every_chapter
def test_every_control_moves_the_picture_without_error(path):
    run = subprocess.run([sys.executable, DRIVER, path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    labs = json.loads(run.stdout)["labs"]
    assert len(labs) == text_of(path, "code").count("@lab(") >= (1 if path == PATHS[0] else 2)
    assert {lab["lab"]: lab["faults"] for lab in labs if lab["faults"]} == {}


@every_chapter
def test_stored_form(path):
    notebook, raw = chapters.read(path), path.read_text(encoding="utf-8")
    assert path.stat().st_size < 1_000_000
    assert chapters.WIDGET_VIEW not in raw and "widgets" not in notebook.metadata
    assert not re.search(r"(?i)nbval[-_]", raw), "no output may be hidden from nbval"
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        assert cell.execution_count, "store the chapter with 'python -m doelab refresh'"
        assert not any(output.get("name") == "stderr" for output in cell.outputs)
        if "@lab(" in cell.source:
            assert "image/png" in cell.outputs[-1].data
        if chapters.is_solution(cell):
            assert cell.metadata.jupyter.source_hidden
            assert not cell.outputs, "Run All would show it; assert, and give the answer in prose"


@pytest.mark.parametrize("path", PATHS[1:], ids=lambda path: path.stem)
def test_shape_of_a_lecture(path):
    prose, code = text_of(path, "markdown"), text_of(path, "code")
    assert "What you will learn" in prose and "## Exercises" in prose and "## References" in prose
    assert min(prose.count("**Predict."), prose.count("**Notice.")) >= code.count("@lab(")
    solutions = "\n".join(c.source for c in chapters.read(path).cells if chapters.is_solution(c))
    exercises = re.findall(r"(\w+) = Exercise\(", code)
    assert len(exercises) >= 4
    for name in exercises:
        assert f"{name}.check(None)" in code and f"{name}.confirm(" in solutions
    assert "printed_and_recomputed(" in code or path == PATHS[-1]


@every_chapter
def test_each_solution_states_the_answer_that_its_code_confirms(path):
    keys = re.findall(r'= Exercise\(\s*"([^"]*)"', text_of(path, "code"))
    answers = re.findall(r"\*Answer: (.*)\.\*", text_of(path, "markdown"))
    for key, answer in zip(keys, answers, strict=True):
        Exercise(key).confirm([float(number) for number in answer.split(",")])


@every_chapter
def test_links_lead_somewhere_and_to_both_neighbours(path):
    linked = set(re.findall(r"\]\(([\w-]+\.ipynb)", text_of(path, "markdown")))
    place = PATHS.index(path)
    neighbours = {other.name for other in PATHS[max(place - 1, 0) : place + 2]} - {path.name}
    assert neighbours <= linked <= {other.name for other in PATHS}
