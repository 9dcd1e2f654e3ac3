"""Checks that need the whole study, made before any work is done or any file is written."""

from dataclasses import replace

import numpy as np
import psutil

from simstudy.errors import InputError
from simstudy.smoothing.local.sparse import HallTurlach, check_added_points, points_per_bandwidth
from simstudy.study.config.values import errors_under
from simstudy.study.curves.config import CurveConfig
from simstudy.study.curves.fast.path import CompiledTask, local_linear
from simstudy.study.curves.function_estimator import FunctionEstimator
from simstudy.study.curves.general import GeneralTask, LinearTask
from simstudy.study.curves.models import is_known_linear
from simstudy.study.curves.planning import sums_bytes
from simstudy.study.curves.samples import truth
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.backends import Workers

_BYTES_PER_OBSERVATION = 200
_BYTES_PER_TABLE_ROW = 300
_ATTEMPTS = range(3)


def check(config: CurveConfig, tasks: list[CurveTask], workers: Workers) -> None:
    """Refuse a study that is too large for this machine, or whose curves, losses or estimators cannot work."""
    _check_memory(config, tasks)
    _check_curves_and_losses(config)
    tried = set()  # each estimator is tried once for each path and number of columns, on its smallest sample
    for task in sorted(tasks, key=lambda task: task.cells[0].n):
        estimator = task.estimator
        trial = estimator.name, type(task), task.population.designs[task.cells[0].design].columns
        if isinstance(task, CompiledTask):
            _check_smallest_h(task)
        elif trial not in tried:
            tried.add(trial)
            if isinstance(task, LinearTask) and not is_known_linear(estimator.model, estimator.sweep):
                _check_linear(task, workers)
            if estimator.interval or isinstance(estimator.model, FunctionEstimator):
                _check_output(task, workers)


def _check_curves_and_losses(config: CurveConfig) -> None:
    cells = list({(key.cell.regression, key.cell.design): key.cell for key in config.keys}.values())
    populations = list(config.populations.values())
    for population in populations:
        for cell in cells:
            with errors_under(f"regressions.{cell.regression}"):
                truth(population, cell)

    population, cell = populations[0], cells[0]
    true_curve = truth(population, cell)
    points = population.designs[cell.design].lattice(population.grid).T
    at = points[:, 0] if points.shape[1] == 1 else points
    for loss in config.losses:
        with errors_under(f"losses.{loss.name}"):
            loss(np.full((1, len(at)), 0.1), true_curve, at, np.ones(len(at)))


def _check_smallest_h(task: CompiledTask) -> None:
    """Refuse an h so small that Hall and Turlach's interpolation would add too many points."""
    fit = local_linear(task.estimator, task.population.support)
    assert fit
    added = points_per_bandwidth(fit.remedy, fit.kernel, 1) if isinstance(fit.remedy, HallTurlach) else 0
    per_bandwidth = max(added, 1)
    with errors_under("h"):
        check_added_points(np.ptp(fit.support) * per_bandwidth / float(task.values[0]), per_bandwidth)


def _check_linear(task: LinearTask, workers: Workers) -> None:
    """Refuse `linear: true` unless the linear and the general path agree, on one replicate at a few swept values."""
    task = replace(task, values=task.values[:: max(len(task.values) // 3, 1)])
    for key, tally in _tallies(task, range(1), workers).by_key.items():
        direct = GeneralTask(task.population, task.estimators, {key: task.keys[key]}, task.values, task.losses)
        of_sum = _tallies(direct, range(1), workers).by_key[key].pointwise[0, 0]
        size = np.abs(of_sum).max() + np.abs(truth(task.population, key.cell)).max()
        if not np.allclose(tally.pointwise[0, 0], of_sum, rtol=0, atol=1e-7 * size):
            raise InputError(
                f"estimators.{key.estimator}.linear: its fit to a sum of two y is not the sum of its fits. "
                "Remove `linear: true`."
            )


def _check_output(task: CurveTask, workers: Workers) -> None:
    """Refuse a prediction of the wrong shape, and an interval that the estimator turns down whatever the sample."""
    task = replace(task, values=task.values[-1:])
    for replicate in _ATTEMPTS:
        failure = _tallies(task, [replicate], workers).trials()[task.estimator.name].error
        if failure is None or failure.refusal is None:
            return
        reason = failure.refusal.rstrip(".")
    raise InputError(f"estimators.{task.estimator.name}: {reason}. Correct that, or drop the estimator.")


def _tallies(task: CurveTask, replicates: range | list[int], workers: Workers) -> Tallies:
    outcome = workers.run_task(task, replicates).outcome
    assert isinstance(outcome, Tallies)
    return outcome


def _check_memory(config: CurveConfig, tasks: list[CurveTask]) -> None:
    points = next(iter(config.populations.values())).grid.size
    working = max((4 * sums_bytes(task) + _BYTES_PER_OBSERVATION * task.cells[0].n for task in tasks), default=0)
    needed = max(working, _BYTES_PER_TABLE_ROW * len(config.keys) * points)
    memory = psutil.virtual_memory().total
    if needed > memory:
        raise InputError(
            f"The study needs about {needed / 1e9:,.0f} GB of memory, and this machine has {memory / 1e9:,.0f}. "
            "Reduce n, grid or the number of h values."
        )
