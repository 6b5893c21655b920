"""How each stored result is laid out as a table. A module registers its layouts on import."""

from docs.tools.layouts import answers, coverage, operations, paper, widths
from docs.tools.layouts.cells import LAYOUTS, every_column

__all__ = ["LAYOUTS", "answers", "coverage", "every_column", "operations", "paper", "widths"]
