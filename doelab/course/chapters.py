"""Find the chapters, and copy them."""

from pathlib import Path

import nbformat

from doelab._environment import IS_CHECKOUT, ROOT

FOLDER = ROOT / "notebooks" if IS_CHECKOUT else Path(__file__).parent / "notebooks"
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"


def listing(folder: Path | None = None) -> list[Path]:
    """Return the numbered notebooks of a folder, by default the course's own, in order."""
    paths = sorted((folder or FOLDER).glob("[0-9][0-9]-*.ipynb"))
    if not paths:
        raise ValueError(f"There are no notebooks named like 01-title.ipynb in {folder or FOLDER}.")
    return paths


def find(chapter: str) -> Path:
    """Return a notebook given by its path, its number or its name."""
    if Path(chapter).is_file():
        return Path(chapter)
    for path in listing():
        if chapter.zfill(2) in (path.name[:2], path.stem, path.name):
            return path
    known = ", ".join(path.stem for path in listing())
    raise ValueError(f"There is no chapter or file {chapter!r}. The chapters are {known}.")


def read(path: Path) -> nbformat.NotebookNode:
    """Read a notebook."""
    return nbformat.read(path, as_version=4)


def is_solution(cell: nbformat.NotebookNode) -> bool:
    """Whether a cell is part of an exercise's solution."""
    return "solution" in cell.metadata.get("tags", ())


def copy(paths: list[Path], folder: Path, *, solutions: bool = True) -> list[Path]:
    """Copy notebooks into a folder; return those that were already there, which are not touched."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for path in paths:
        notebook = read(path)
        notebook.cells = [cell for cell in notebook.cells if solutions or not is_solution(cell)]
        try:
            with (folder / path.name).open("x", encoding="utf-8") as file:
                nbformat.write(notebook, file)
        except FileExistsError:
            kept.append(path)
    return kept
