from simstudy.study.curves.distributions import EQUALLY_SPACED, Support  # noqa: F401  # former name
