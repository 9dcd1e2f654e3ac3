"""What a paper's own sections are written with: claims, evidence and the style of figures. See docs/own-paper.md.

A report shows figures and tables in the order of their entries, above the claims. Once both a figure or table and a
list of claims have come, the rest go below the claims. If a section's function raises an error, the report says so.
"""

from simstudy.figures.axes import add_legend, dot_plot, error_bars, log_axis, panels
from simstudy.figures.plots import curves_figure, efficiency_figure
from simstudy.figures.style import COLOURS, look
from simstudy.figures.style import text as as_text
from simstudy.figures.style import typeset as as_label
from simstudy.report.outputs import About, Exhibit
from simstudy.report.sections import needs
from simstudy.results.claims import Claim, Comparison, NotRun
from simstudy.results.evidence import Evidence, true_curve
from simstudy.study.estimate import Estimate

__all__ = [
    "COLOURS",
    "About",
    "Claim",
    "Comparison",
    "Estimate",
    "Evidence",
    "Exhibit",
    "NotRun",
    "add_legend",
    "as_label",
    "as_text",
    "curves_figure",
    "dot_plot",
    "efficiency_figure",
    "error_bars",
    "log_axis",
    "look",
    "needs",
    "panels",
    "true_curve",
]
