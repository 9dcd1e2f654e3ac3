import gc
import os
import sys

import pytest
from hydra.core.config_store import ConfigStore
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# As in the command itself: imports and figures make many objects and little garbage.
gc.set_threshold(200_000)
settings.register_profile("seeded", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder. Modules and study files that were read from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if hasattr(module, "__dict__") else "").startswith(str(tmp_path)):
            del sys.modules[name]
    ConfigStore.instance().repo.pop("experiment", None)


@pytest.fixture
def no_report(monkeypatch):
    """Skip the drawing, in tests of the numbers."""
    monkeypatch.setattr("simstudy.report.build.update_report", lambda *arguments, **options: None)


@pytest.fixture
def forget():
    """Drop a module, as a new process would not have it."""
    return lambda name: sys.modules.pop(name, None)


@pytest.fixture
def simulated(monkeypatch):
    """A list of the (method, replicate) pairs that runs simulate from now on, apart from trial runs and spot checks."""
    from simstudy.study import checks
    from simstudy.study.engine.backends import Workers

    pairs = []
    is_checking = []
    run_pieces, spot_check = Workers.run, checks.spot_check

    def check_uncounted(*arguments):
        is_checking.append(True)
        try:
            return spot_check(*arguments)
        finally:
            is_checking.pop()

    def run_and_count(workers, wave):
        for planned, replicates in [] if is_checking else wave:
            task = planned.task
            names = [key.estimator for key in task.keys] if hasattr(task, "keys") else [m.name for m in task.methods]
            pairs.extend((name, replicate) for name in names for replicate in replicates)
        return run_pieces(workers, wave)

    monkeypatch.setattr(checks, "spot_check", check_uncounted)
    monkeypatch.setattr(Workers, "run", run_and_count)
    return pairs


@pytest.fixture
def tiny():
    """The keys of a study of curves that costs next to nothing."""
    cell = {"regression": "sine", "design": "uniform", "k": 1, "n": 40}
    return cell | {"estimator": "ch", "h": [0.05, 0.1, 0.2], "grid": 21, "replicates": 5, "workers": 1, "out": "out"}


@pytest.fixture
def no_standard_figures(monkeypatch):
    monkeypatch.setattr("simstudy.figures.plots.standard_figures", lambda *arguments, **options: [])


@pytest.fixture
def drawn(monkeypatch):
    """The figures that the commands write."""
    from simstudy.figures import canvas

    figures = []
    write = canvas.write_figure
    monkeypatch.setattr(canvas, "write_figure", lambda figure, *rest: (figures.append(figure), write(figure, *rest)))
    return figures
