"""The survival example of Morris, White and Crowther (2019), Using simulation studies to evaluate statistical methods.

The design is that of the authors' scripts, in the GitHub repository tpmorris/simtutorial.
"""

from simstudy.papers.morris_white_crowther_2019.design import trial
from simstudy.papers.morris_white_crowther_2019.models import cox, exponential, weibull
from simstudy.papers.morris_white_crowther_2019.sections import agreement, claims, finding, survival_curves

__all__ = ["agreement", "claims", "cox", "exponential", "finding", "survival_curves", "trial", "weibull"]
