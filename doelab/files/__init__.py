"""Run sheets out, and results in. Chapter 16."""

from doelab.files.reading import read_runs
from doelab.files.writing import run_sheet, write_runs

__all__ = ["read_runs", "run_sheet", "write_runs"]
