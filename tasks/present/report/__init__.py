"""The report of a run: one HTML page that needs no other file, and the plot of the bounds.

In: a `RunSummary`.
Out: HTML and a PNG.
Imports: nothing else in `tasks`.
"""

from tasks.present.report.bounds_chart import bounds_plot
from tasks.present.report.page import render_report
from tasks.present.report.summary import RunSummary

__all__ = ["RunSummary", "bounds_plot", "render_report"]
