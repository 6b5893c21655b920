"""What a run concluded, as data and in the reader's words. Every surface only renders it.

In: an `Evaluation` and an `Appraisal`, and the labels of the columns.
Out: a `Finding`, from `conclusion`; and the report, from `report`, which alone needs Matplotlib.
Imports: `evaluation` and below. `gravity`, `labels` and `wording` are quick to load.
"""
