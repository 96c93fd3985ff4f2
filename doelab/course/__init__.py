"""What the chapters share: their set-up, self-checking exercises and tables of printed values."""

from doelab.course.exercise import Exercise
from doelab.course.printed import Printed, printed_and_recomputed
from doelab.course.settings import setup

__all__ = ["Exercise", "Printed", "printed_and_recomputed", "setup"]
