"""Marron and Wand (1992), Exact mean integrated squared error; and the variance-reduced estimator on its densities."""

from simstudy.papers.marron_wand_1992.figures import bandwidth_figure, densities, gain_figure, simulated_figure
from simstudy.papers.marron_wand_1992.simulation import sample, squared_error
from simstudy.papers.marron_wand_1992.tables import bandwidths, claims, finding, gains, simulated

__all__ = [
    "bandwidth_figure",
    "bandwidths",
    "claims",
    "densities",
    "finding",
    "gain_figure",
    "gains",
    "sample",
    "simulated",
    "simulated_figure",
    "squared_error",
]
