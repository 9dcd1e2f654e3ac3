"""Runs a study's task through the compiled loops, and converts the sums in their lanes into the sums of each cell."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from simstudy.smoothing.local.polynomial import LocalPolynomial
from simstudy.smoothing.numerics.lanes import WIDTH
from simstudy.study.curves.cells import Cell, Key
from simstudy.study.curves.distributions import Support
from simstudy.study.curves.estimators import Estimator
from simstudy.study.curves.fast.errors import EachFit, EstimatorInCell, LocalLinearFit, sum_errors
from simstudy.study.curves.general import GeneralTask
from simstudy.study.curves.losses import losses_of
from simstudy.study.curves.models import base_fit, is_known_linear, stencil_of
from simstudy.study.curves.samples import SharedSamples, draw_shared, truth
from simstudy.study.curves.tally import Tally
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.task import Monitor
from simstudy.study.estimate import GROUPS
from simstudy.study.usercode.isolation import global_state, isolated

_REGRESSION_LANES = WIDTH - 1  # the last lane holds the noise


def local_linear(estimator: Estimator, support: Support) -> LocalLinearFit | None:
    """Return the estimator's base fit if the estimator can take the compiled path, and None otherwise."""
    if why_not_compiled(estimator, support):
        return None
    base: Any = base_fit(estimator.model)
    return LocalLinearFit(base.equivalent_kernel().kernel, base.remedy(), support)


def why_not_compiled(estimator: Estimator, support: Support) -> str | None:
    """Return what keeps the estimator from the compiled path, as a clause for the user, or None if nothing does."""
    base = base_fit(estimator.model)
    if estimator.interval:
        return "it gives intervals"
    if not isinstance(base, LocalPolynomial):
        return "it is not built on LocalPolynomial"
    is_rule = any(isinstance(value, str) for values in estimator.values.values() for value in values)
    if estimator.sweep not in ("bandwidth", "base__bandwidth") or is_rule:
        return "its bandwidth does not run over a grid of numbers"
    if not (estimator.linear and is_known_linear(estimator.model, estimator.sweep)):
        return "it is not known to be linear in y"
    kernel = base.equivalent_kernel()
    if kernel.degree != 1 or kernel.derivative != 0:
        return "it is not local linear"
    if base.remedy() is None:
        return "it has no remedy for sparse windows"
    if base.support is None or tuple(base.support) != support:
        return "its support is not the study's"
    return None


class CompiledTask(CurveTask):
    """A task whose estimators are all stencils over the same local linear fit."""

    @property
    def _has_own_loss(self) -> bool:
        return any(loss.function for loss in self.losses)

    @property
    def releases_gil(self) -> bool:
        return not self._has_own_loss

    @property
    def expected_seconds(self) -> float | None:
        """A guess of the time of one replicate. This spares the usual study a round of timing."""
        fit = local_linear(self.estimator, self.population.support)
        if not (fit and fit.can_slide) or self._has_own_loss:
            return None
        each_h = 4e-9 * len(self.estimators) * self.population.grid.size + 2e-8 * self.cells[0].n + 1e-6
        passes = ceil(len({cell.regression for cell in self.cells}) / 3)  # the loop fits three regressions at once
        return each_h * len(self.values) * passes

    def add_up(self, replicates: Sequence[int], monitor: Monitor) -> Tallies:
        if not self._has_own_loss:
            return self._add_up_in_blocks(replicates)
        # If a user's loss fails, warns or draws random numbers, each fit must be scored by itself.
        with isolated() as caught:
            before = global_state()
            tallies, _ = monitor.call(replicates[0], len(self.values), partial(self._add_up_in_blocks, replicates))
            if isinstance(tallies, Tallies) and not caught and global_state() == before:
                return tallies
        by_key: dict[Key, Tally] = {}
        for key, detail in self.keys.items():
            estimators = {key.member: self.estimators[key.member]}
            task = GeneralTask(self.population, estimators, {key: detail}, self.values, self.losses)
            by_key |= task.add_up(replicates, monitor).by_key
        return Tallies(by_key)

    def _add_up_in_blocks(self, replicates: Sequence[int]) -> Tallies:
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
        losses = np.zeros((len(keys), GROUPS, len(self.losses), len(weights), len(bandwidths)))

        def add_losses(index: int, errors: np.ndarray) -> None:
            for of_key, entry, its_errors in zip(losses, in_cell.values(), errors, strict=True):
                values = losses_of(self.losses, its_errors, truths[:, entry.lane], population.grid, weights)
                np.add.at(of_key[..., index], groups, values)

        each_fit = EachFit(list(in_cell.values()), add_losses) if self.losses else None
        grid = population.grid
        sums = sum_errors(
            samples.x[0], y, groups, fit, stencils, bandwidths, grid, truths, weights, detailed, GROUPS, each_fit
        )

        counts = np.outer(np.bincount(groups, minlength=GROUPS), np.ones(len(bandwidths)))
        grouped = iter(sums.grouped)
        for (key, entry), its_losses in zip(in_cell.items(), losses, strict=True):
            if self.keys[key]:
                pointwise = next(grouped)
            else:
                by_lane = sums.pointwise[entry.estimator]
                pointwise = np.array([[entry.errors(by_lane), entry.squares(by_lane)]])
            integrated = entry.squares(sums.integrated[entry.estimator])
            tally = Tally.of_sums(self.values, done, counts, pointwise, integrated)
            if self.losses:  # their table reads the counts region by region
                tally = replace(tally, losses=its_losses, counts=tally.counts.repeat(len(weights), axis=1))
            yield key, tally
