"""Set up a checkout's own environment. Only the standard library may be imported here."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
IS_CHECKOUT = (ROOT / "pyproject.toml").is_file() and (ROOT / "notebooks").is_dir()


def _installer(python: Path) -> list[str]:
    if (python.parent / ("pip.exe" if os.name == "nt" else "pip")).exists():
        return [str(python), "-m", "pip", "install"]
    # Some systems ship pip without ensurepip, so the pip that the user has fills the environment.
    return [sys.executable, "-m", "pip", "--python", str(python), "install", "pip"]


def prepare() -> Path:
    """Create or update ``.venv`` in the checkout, and return its Python."""
    if not IS_CHECKOUT:
        raise ValueError(
            "This command works in a clone of the project. With doelab installed, run "
            "'doelab copy FOLDER' and then 'jupyter lab FOLDER'."
        )
    folder = ROOT / ".venv"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "doelab-installed"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if python.exists() and stamp.exists() and stamp.read_text() == wanted:
        return python
    print(f"Setting up {folder}. The first time, this takes a few minutes.", flush=True)
    if not python.exists():
        venv.create(folder, symlinks=os.name != "nt")
    if subprocess.call([*_installer(python), "--quiet", "--editable", ".[test]"], cwd=ROOT):
        raise ValueError("pip could not install the dependencies; its message is above.")
    stamp.write_text(wanted)
    return python


def run(python: Path, *arguments: str, folder: Path | None = None) -> int:
    """Run a module with another Python, as if its environment were activated."""
    path = os.pathsep.join([str(python.parent), os.environ.get("PATH", "")])
    command = [str(python), "-m", *arguments]
    with subprocess.Popen(command, cwd=folder, env={**os.environ, "PATH": path}) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # the child has it too, and decides when to stop
                continue
