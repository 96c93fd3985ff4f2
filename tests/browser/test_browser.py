"""The course as a person meets it. Set DOELAB_BROWSER_CHAPTERS to "all" to run every chapter."""

import os
import re

import pytest
from playwright.sync_api import expect

from doelab.course import chapters, export

WANTED = os.environ.get("DOELAB_BROWSER_CHAPTERS", "3 8 15")
PATHS = chapters.listing() if WANTED == "all" else list(map(chapters.find, WANTED.split()))
some_chapters = pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
PANEL = "window.jupyterapp.shell.currentWidget"
ERRORS = ".doelab-error, [data-mime-type='application/vnd.jupyter.stderr'], mjx-merror"
expect.set_options(timeout=60_000)


def figures(cells):
    outputs = (output for cell in cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


def visit(page, address):
    page.goto(address)
    page.wait_for_function(
        f"window.jupyterapp && {PANEL}?.sessionContext?.session?.kernel?.status === 'idle'"
    )


def all_drawn(images):
    return images.evaluate_all("images => images.every(image => image.naturalWidth > 100)")


@some_chapters
def test_a_chapter_shows_its_figures_and_folds_its_solutions_unrun(page, address_of, path):
    visit(page, address_of(path))
    cells = chapters.read(path).cells
    images = page.locator(".jp-RenderedImage img")
    expect(images).to_have_count(figures(c for c in cells if not chapters.is_solution(c)))
    assert all_drawn(images)
    folded = sum(chapters.is_solution(cell) and cell.cell_type == "code" for cell in cells)
    expect(page.locator(".jp-InputPlaceholder")).to_have_count(folded)
    expect(page.get_by_text("model not found")).to_have_count(0)
    page.evaluate(f"{PANEL}.sessionContext.shutdown()")


@some_chapters
def test_sliders_redraw_after_run_all(page, address_of, path):
    visit(page, address_of(path))
    assert (
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')") is not False
    )
    labs = page.locator(".widget-vbox:has(> img.widget-image)")
    expect(labs).to_have_count(
        sum(cell.source.count("@lab(") for cell in chapters.read(path).cells)
    )
    moved = 0
    for lab in labs.all():
        picture = lab.locator("img.widget-image")
        for slider in lab.locator(".noUi-target").all()[:2]:
            slider.scroll_into_view_if_needed()
            before, track = picture.screenshot(), slider.bounding_box()
            handle = slider.locator(".noUi-handle")
            on_left = handle.bounding_box()["x"] < track["x"] + track["width"] / 2
            source = picture.get_attribute("src")
            handle.hover()
            page.mouse.down()
            page.mouse.move(track["x"] + track["width"] * (0.9 if on_left else 0.1), track["y"])
            page.mouse.up()
            expect(picture).not_to_have_attribute("src", source)
            assert picture.screenshot() != before
            moved += 1
    assert moved
    expect(page.locator(ERRORS)).to_have_count(0)
    page.evaluate(f"{PANEL}.sessionContext.shutdown()")


def open_offline(page, target):
    """Open an exported page, and check that it needed nothing from a network."""
    asked = []
    page.route(
        re.compile("^https?:"), lambda route: (asked.append(route.request.url), route.abort())
    )
    page.goto(target.as_uri())
    page.wait_for_selector("body[data-ready]")
    assert not asked
    assert page.locator(".MathJax").count() and not page.locator(".merror, .noError").count()
    assert not page.locator(".MathJax .mtext[style*='red']").count(), "an unknown TeX command"
    prose = " ".join(page.locator(".text_cell_render").all_inner_texts())
    assert "$" not in prose, prose[max(prose.find("$") - 80, 0) :][:160]


@some_chapters
def test_an_exported_page_typesets_its_mathematics_offline(page, tmp_path, path):
    open_offline(page, export.site([path], tmp_path))
    images = page.locator("main img")
    assert images.count() == figures(chapters.read(path).cells) and all_drawn(images)
    solutions = page.locator(".highlight", has_text=".confirm(")
    assert solutions.count() and not any(solution.is_visible() for solution in solutions.all())


def test_slides_hold_every_figure_and_turn_with_the_arrow_keys(page, tmp_path):
    open_offline(page, export.slides(PATHS[0], tmp_path))
    assert page.locator("section img").count() == figures(chapters.read(PATHS[0]).cells)
    page.keyboard.press("ArrowRight")
    expect(page.locator("section").nth(1)).to_be_in_viewport(ratio=0.9)
