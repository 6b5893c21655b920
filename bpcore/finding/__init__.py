"""What a run concluded, as data and in the reader's words. Every surface only renders it.

In: an `Evaluation` and an `Appraisal`, and the labels of the columns.
Out: a `Summary`, which holds the `Finding`; and the report and its pictures, from `report`, which
alone needs Matplotlib. `methods` puts them on the estimator.
Imports: `evaluation` and below. `gravity`, `labels` and `wording` are quick to load.
"""
