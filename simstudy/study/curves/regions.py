from simstudy.study.curves.population import trapezoid  # noqa: F401  # former name
