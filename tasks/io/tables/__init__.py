"""Read the tables that users bring, choose their columns, and write predictions.

In: a file as someone saved it, here or in a file store; or a database and a query.
Out: a typed frame, with notes on how it was read.
Imports: nothing else in `tasks`.
"""

from tasks.io.tables.columns import Columns, choose_columns
from tasks.io.tables.covariates import Precedent
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.reading import Table, iter_table, read_table
from tasks.io.tables.writing import TableWriter

__all__ = [
    "Columns",
    "Precedent",
    "ReadOptions",
    "Table",
    "TableWriter",
    "choose_columns",
    "iter_table",
    "read_table",
]
