"""How each stored result is laid out as a table. A module registers its layouts on import."""

from docs.tools.layouts import answers, operations, paper, promises, widths
from docs.tools.layouts.cells import LAYOUTS, every_column

__all__ = ["LAYOUTS", "answers", "every_column", "operations", "paper", "promises", "widths"]
