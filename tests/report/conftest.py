import pytest


@pytest.fixture
def tiny():
    """The keys of a study of curves that costs next to nothing."""
    cell = {"regression": "sine", "design": "uniform", "k": 1, "n": 40}
    return cell | {"estimator": "ch", "h": [0.05, 0.1, 0.2], "grid": 21, "replicates": 5, "workers": 1, "out": "out"}


@pytest.fixture
def no_standard_figures(monkeypatch):
    monkeypatch.setattr("simstudy.report.figures.plots.standard_figures", lambda *arguments, **options: [])
