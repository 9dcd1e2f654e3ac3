"""Runs a study's task through the compiled loops, and converts the sums in their lanes into the sums of each cell."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from simstudy.smoothing.local.polynomial import LocalPolynomial
from simstudy.smoothing.numerics.lanes import WIDTH
from simstudy.study.curves.cells import Cell, Key
from simstudy.study.curves.distributions import Support
from simstudy.study.curves.estimators import Estimator
from simstudy.study.curves.fast.errors import EstimatorInCell, LocalLinearFit, sum_errors
from simstudy.study.curves.models import base_fit, is_known_linear, stencil_of
from simstudy.study.curves.samples import SharedSamples, draw_shared, truth
from simstudy.study.curves.tally import Tally
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.task import Monitor
from simstudy.study.estimate import GROUPS

_REGRESSION_LANES = WIDTH - 1  # the last lane holds the noise


def local_linear(estimator: Estimator, support: Support) -> LocalLinearFit | None:
    """Return the estimator's base fit if the estimator can take the compiled path, and None otherwise."""
    base = base_fit(estimator.model)
    if not (estimator.linear and is_known_linear(estimator.model, estimator.sweep)):
        return None
    assert isinstance(base, LocalPolynomial)
    kernel, remedy = base.equivalent_kernel(), base.remedy()
    if kernel.degree != 1 or kernel.derivative != 0 or remedy is None:
        return None
    if base.support is None or tuple(base.support) != support:
        return None
    if estimator.sweep not in ("bandwidth", "base__bandwidth"):
        return None
    if any(isinstance(value, str) for values in estimator.values.values() for value in values):
        return None
    return LocalLinearFit(kernel.kernel, remedy, support)


class CompiledTask(CurveTask):
    """A task whose estimators are all stencils over the same local linear fit."""

    @property
    def releases_gil(self) -> bool:
        return True

    @property
    def expected_seconds(self) -> float | None:
        """A guess of the time of one replicate. This spares the usual study a round of timing."""
        fit = local_linear(self.estimator, self.population.support)
        if not (fit and fit.can_slide):
            return None
        each_h = 4e-9 * len(self.estimators) * self.population.grid.size + 2e-8 * self.cells[0].n + 1e-6
        passes = ceil(len({cell.regression for cell in self.cells}) / 3)  # the loop fits three regressions at once
        return each_h * len(self.values) * passes

    def add_up(self, replicates: Sequence[int], monitor: Monitor) -> Tallies:
        by_group = sorted(replicates, key=lambda replicate: replicate % GROUPS)
        groups = np.array(by_group) % GROUPS
        samples = draw_shared(self.population, self.cells, by_group)
        tallies: dict[Key, Tally] = {}
        for source in samples.noises:
            cells = [cell for cell in self.cells if samples.recipes[cell][0] == source]
            names = list(dict.fromkeys(cell.regression for cell in cells))
            for first in range(0, len(names), _REGRESSION_LANES):
                together = [cell for cell in cells if cell.regression in names[first : first + _REGRESSION_LANES]]
                tallies.update(self._tallies(samples, together, groups, done=len(replicates)))
        return Tallies(tallies)

    def _tallies(
        self, samples: SharedSamples, cells: list[Cell], groups: np.ndarray, done: int
    ) -> Iterator[tuple[Key, Tally]]:
        """Yield the sums of cells that share one source of noise and have at most three regression functions."""
        population = self.population
        examples = {cell.regression: cell for cell in cells}
        lanes = {name: lane for lane, name in enumerate(examples)}
        y = np.zeros((*samples.x[0].shape, WIDTH))
        truths = np.zeros((population.grid.size, WIDTH))
        for name, cell in examples.items():
            y[..., lanes[name]] = samples.means[name]
            truths[:, lanes[name]] = truth(population, cell)
        source, _ = samples.recipes[cells[0]]
        y[..., -1] = samples.noises[source]

        keys = [key for key in self.keys if key.cell in cells]
        members = list(self.estimators)
        stencils = [stencil_of(estimator.model) for estimator in self.estimators.values()]
        fit = local_linear(self.estimator, population.support)
        assert fit
        bandwidths = [float(value) for value in self.values]
        weights = population.weights(cells[0])
        in_cell = {
            key: EstimatorInCell(members.index(key.member), lanes[key.cell.regression], samples.recipes[key.cell][1])
            for key in keys
        }
        detailed = [in_cell[key] for key in keys if self.keys[key]]
        sums = sum_errors(
            samples.x[0], y, groups, fit, stencils, bandwidths, population.grid, truths, weights, detailed, GROUPS
        )

        counts = np.outer(np.bincount(groups, minlength=GROUPS), np.ones(len(bandwidths)))
        grouped = iter(sums.grouped)
        for key, entry in in_cell.items():
            if self.keys[key]:
                pointwise = next(grouped)
            else:
                by_lane = sums.pointwise[entry.estimator]
                pointwise = np.array([[entry.errors(by_lane), entry.squares(by_lane)]])
            integrated = entry.squares(sums.integrated[entry.estimator])
            yield key, Tally.of_sums(self.values, done, counts, pointwise, integrated)
