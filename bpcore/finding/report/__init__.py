"""The report of a run: one HTML page that needs no other file, and the plot of the bounds.

In: a `RunSummary`.
Out: HTML and a PNG.
Imports: the rest of `finding`, and below.
"""

from bpcore.finding.report.bounds_chart import bounds_plot
from bpcore.finding.report.page import render_report
from bpcore.finding.report.summary import RunSummary

__all__ = ["RunSummary", "bounds_plot", "render_report"]
