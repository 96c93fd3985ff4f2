"""Run a chapter's cells in this process, then drive its labs.

As a script, ``python tests/lab_driver.py NOTEBOOK [FOLDER]`` prints a JSON report. With a folder
it also saves the picture at every setting that it tried.
"""

import contextlib
import io
import json
import os
import sys
import time
from pathlib import Path

import ipywidgets as widgets
import matplotlib
import nbformat

matplotlib.use("agg")

import matplotlib.pyplot as plt  # noqa: E402

from doelab.explore import Lab  # noqa: E402


def run_cells(path):
    """Execute every code cell, and return the labs in order of appearance."""
    namespace, labs = {"__name__": "__main__", "display": print}, []
    os.chdir(path.parent)
    for number, cell in enumerate(nbformat.read(path, as_version=4).cells):
        if cell.cell_type == "code":
            exec(compile(cell.source, f"{path.name}, cell {number}", "exec"), namespace)
            plt.close("all")
            labs += [v for v in namespace.values() if isinstance(v, Lab) and v not in labs]
    return labs


def settings(control):
    """Return the current setting, and the others to try: every option, or the ends and a third."""
    if isinstance(control, widgets.Dropdown):
        return control.label, [text for text, _ in control.options if text != control.label]
    steps = round((control.max - control.min) / control.step / 3)
    values = [control.min, control.min + steps * control.step, control.max]
    if isinstance(control, widgets.FloatLogSlider):
        values = [control.base**value for value in values]
    return control.value, [value for value in dict.fromkeys(values) if value != control.value]


def drive(lab, folder=None):
    """Move each control alone, then all together to each end; report faults and CPU seconds."""
    faults, seconds, first = [], [], lab.png

    def move(name, value, caption):
        start = time.process_time()
        lab.set(**{name: value})
        elapsed = time.process_time() - start
        if lab.error is not None:
            faults.append(f"{caption}: {lab.error!r}")
        elif lab._message.value:
            faults.append(f"{caption}: {lab._message.value}")
        return elapsed

    def save(caption):
        if folder:
            (folder / f"{lab._name} {caption}.png".replace("/", "-")).write_bytes(lab.png)

    plan = {name: settings(control) for name, control in lab.controls.items()}
    save("start")
    for name, (start, others) in plan.items():
        pictures = {first}
        for value in others:
            seconds.append(move(name, value, f"{name}={value}"))
            pictures.add(lab.png)
            save(f"{name}={value}")
        if len(pictures) == 1:
            faults.append(f"{name} changes nothing")
        move(name, start, f"{name} back at {start}")
    for end, caption in ((0, "all low"), (-1, "all high")):
        for name, (_, others) in plan.items():
            move(name, others[end], f"{caption}, at {name}={others[end]}")
        save(caption)
    return {"lab": lab._name, "faults": faults, "seconds": seconds}


def main(notebook, folder=None):
    folder = folder and Path(folder).resolve()
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with contextlib.redirect_stdout(io.StringIO()):
        start = time.process_time()
        labs = run_cells(Path(notebook).resolve())
        report = {"seconds": time.process_time() - start, "labs": [drive(x, folder) for x in labs]}
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
