"""The paths that go through the estimator's own fit and predict."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import get_tags

from simstudy.errors import InputError
from simstudy.study.curves.estimators import Value
from simstudy.study.curves.losses import losses_of
from simstudy.study.curves.models import Model
from simstudy.study.curves.samples import draw, draw_shared, fit_seed, truth
from simstudy.study.curves.tally import Tally
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.task import Failure, Monitor, OutputError, Status, Step, in_one_line
from simstudy.study.estimate import GROUPS
from simstudy.study.usercode.isolation import global_state, isolated, seed_globals
from simstudy.study.usercode.languages import ForeignFunction, start_interpreter

# From a swept value to the errors on the grid, a row for each cell, and the bandwidth and δ that the fit chose.
Fit = Callable[[Value], tuple[np.ndarray, list[float]]]
_NO_CHOICE = [np.nan, np.nan]
_WARM_UP_ROWS = 200
_LARGEST_ERROR = 1e100


class ShapeError(OutputError):
    """A prediction of the wrong shape."""


class _Scored(NamedTuple):
    """One fit, in each of the task's cells."""

    errors: np.ndarray
    chosen: list[float]
    losses: list[np.ndarray] | None


class _FitOutcome(NamedTuple):
    result: _Scored | Failure
    warnings: list[str]


class GeneralTask(CurveTask):
    """The estimator is fitted to one cell's samples."""

    def add_up(self, replicates: Sequence[int], monitor: Monitor) -> Tallies:
        population, first = self.population, self.cells[0]
        at = population.designs[first.design].lattice(population.grid).T
        truths = np.array([truth(population, key.cell) for key in self.keys])
        weights = population.weights(first)
        done = len(replicates)
        tallies = [Tally.empty(self.values, done, weights, len(self.losses), detail) for detail in self.keys.values()]
        kept, function = self.estimator.kept, getattr(self.estimator.model, "function", None)
        # Seeding costs as much as a quick fit, so it begins only once a fit has drawn from a global generator.
        needs_seeds = bool(
            kept.found or monitor.timeout or len(self.values) == 1 or isinstance(function, ForeignFunction)
        )

        def fit_each_value(replicate: int, fit: Fit | Failure, seed: int | None) -> list[_FitOutcome]:
            outcomes = []
            for index, value in enumerate(self.values):
                caught.clear()
                result: _Scored | Failure
                if isinstance(fit, Failure):
                    result = fit
                else:
                    start_interpreter(function)
                    result, _ = monitor.call(
                        replicate, index, partial(self._score, fit, value, at, truths, weights), seed, kept
                    )
                outcomes.append(_FitOutcome(result, [in_one_line(each.message) for each in caught]))  # type: ignore[arg-type]
            return outcomes

        with isolated(kept) as caught:
            self._warm_up(replicates[0], at, monitor)
            before = global_state()
            for replicate in replicates:
                fit = self._draw(replicate, at, truths, monitor)
                if not needs_seeds:
                    outcomes = fit_each_value(replicate, fit, None)
                    needs_seeds = global_state() != before
                if needs_seeds:
                    outcomes = fit_each_value(replicate, fit, fit_seed(population, first, replicate))
                _add_outcomes(tallies, replicate, outcomes, weights)
        return Tallies(dict(zip(self.keys, tallies, strict=True)))

    def fit_on_grid(self, replicate: int) -> Any:
        """Return one replicate's fit at the first value, or its interval. The estimator's errors are not caught."""
        cell, estimator = self.cells[0], self.estimator
        at = self.population.designs[cell.design].lattice(self.population.grid).T
        with isolated(estimator.kept):
            x, y = draw(self.population, cell, replicate)
            seed_globals(seed := fit_seed(self.population, cell, replicate))
            estimator.kept.seed(seed)
            model = self._fitted(self.values[0], x, y)
            return model.interval(at, **estimator.interval) if estimator.interval else np.ravel(model.predict(at))

    def _draw(self, replicate: int, at: np.ndarray, truths: np.ndarray, monitor: Monitor) -> Fit | Failure:
        """Draw the replicate's sample. An exception here is a mistake in the study, so it ends the run."""
        if crash := monitor.known_failures.get((replicate, Step.GENERATE)):
            return crash
        monitor.position.replicate = replicate
        monitor.position.step = Step.GENERATE
        return self._fit(replicate, at, truths)

    def _score(
        self, fit: Fit, value: Value, at: np.ndarray, truths: np.ndarray, weights: np.ndarray
    ) -> _Scored | Failure:
        try:
            errors, chosen = fit(value)
        except (InputError, TypeError) as error:
            if self.estimator.interval is None or "interval" not in str(error).lower():
                raise
            # The estimator does not offer this kind of interval.
            return Failure(Status.ERROR, in_one_line(error), refusal=str(error))
        if not self.losses:
            return _Scored(errors, chosen, None)
        points = at[:, 0] if at.shape[1] == 1 else at
        losses = []
        for in_cell, true_curve in zip(_finite(errors), truths, strict=True):
            [of_this_fit] = losses_of(self.losses, in_cell[None], true_curve, points, weights)
            losses.append(of_this_fit)
        return _Scored(errors, chosen, losses)

    def _fit(self, replicate: int, at: np.ndarray, truths: np.ndarray) -> Fit:
        x, y = draw(self.population, self.cells[0], replicate)
        estimator = self.estimator

        def fit(value: Value) -> tuple[np.ndarray, list[float]]:
            model = self._fitted(value, x, y)
            chosen = _NO_CHOICE if estimator.sweep else [_reported(model, "bandwidth_"), _reported(model, "delta_")]
            if estimator.interval is None:
                return _shaped(model.predict(at.copy()), len(at)) - truths, chosen
            bounds = model.interval(at.copy(), **estimator.interval)
            if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
                raise ShapeError("an interval must be returned as (lower, upper)")
            lower, upper = (_shaped(bound, len(at)) for bound in bounds)
            covers = (lower <= truths) & (truths <= upper)
            return np.where(np.isnan(lower) | np.isnan(upper), np.nan, covers), chosen

        return fit

    def _fitted(self, value: Value, x: np.ndarray, y: np.ndarray | None) -> Model:
        model = self.estimator.at(value, self.population.levels)
        model.fit(x.copy(), None if y is None else y.copy())
        return model

    def _warm_up(self, replicate: int, at: np.ndarray, monitor: Monitor) -> None:
        """A built-in estimator compiles its loops on first use, which must not count against the timeout."""
        if monitor.timeout and not self.estimator.is_own:
            cell = self.cells[0]._replace(n=min(self.cells[0].n, _WARM_UP_ROWS))
            with contextlib.suppress(Exception):
                model = self._fitted(self.values[-1], *draw(self.population, cell, replicate))
                model.interval(at) if self.estimator.interval else model.predict(at)


class LinearTask(GeneralTask):
    """A linear smoother is fitted to each regression and each source of noise, which gives every cell at once."""

    def _fit(self, replicate: int, at: np.ndarray, truths: np.ndarray) -> Fit:
        samples = draw_shared(self.population, self.cells, [replicate])
        x = np.ascontiguousarray(samples.x[:, 0].T)
        sources = [*samples.means, *samples.noises]
        y = np.concatenate([*samples.means.values(), *samples.noises.values()])
        recipes = [samples.recipes[cell] for cell in self.cells]
        means = [sources.index(cell.regression) for cell in self.cells]
        noises = [sources.index(source) for source, _ in recipes]
        scales = np.array([[scale] for _, scale in recipes])

        def fit(value: Value) -> tuple[np.ndarray, list[float]]:
            if takes_many_columns(self.estimator.model):
                fits = _shaped(self._fitted(value, x, y.T).predict(at.copy()), len(at), len(y))
            else:
                fits = np.vstack([_shaped(self._fitted(value, x, column).predict(at.copy()), len(at)) for column in y])
            fits = _finite(fits)
            return fits[means] + scales * fits[noises] - truths, _NO_CHOICE

        return fit


def _add_outcomes(tallies: list[Tally], replicate: int, outcomes: list[_FitOutcome], weights: np.ndarray) -> None:
    """Add one replicate's fits at all the values, with their failures and warnings, to the tally of each cell."""
    scored = [outcome.result for outcome in outcomes if isinstance(outcome.result, _Scored)]
    errors = np.array([each.errors for each in scored])  # [value, cell, point]
    if len(scored) == len(outcomes) and np.abs(errors).max() < _LARGEST_ERROR:
        chosen = np.array([each.chosen for each in scored])
        for cell, tally in enumerate(tallies):
            tally.add_fits(replicate, errors[:, cell], weights, chosen)
    else:
        for index, outcome in enumerate(outcomes):
            _add_result(tallies, replicate, index, outcome.result, weights)
    messages = [message for outcome in outcomes for message in outcome.warnings]
    if messages:
        for tally in tallies:
            tally.warned += [bool(outcome.warnings) for outcome in outcomes]
            tally.add_warnings(messages)
    for index, (result, _) in enumerate(outcomes):
        if isinstance(result, _Scored) and result.losses:
            for tally, losses in zip(tallies, result.losses, strict=True):
                tally.losses[replicate % GROUPS, :, :, index] += losses


def _add_result(
    tallies: list[Tally], replicate: int, index: int, result: _Scored | Failure, weights: np.ndarray
) -> None:
    """Add one fit, which may be undefined in places, or its failure."""
    if isinstance(result, Failure):
        for tally in tallies:
            tally.add_failure(replicate, index, result)
        return
    for tally, errors in zip(tallies, _finite(result.errors), strict=True):
        tally.add_fit(replicate, index, errors, weights, result.chosen)
        if weights[:, np.isnan(errors)].any():
            message = f"ValueError: it returned {np.isnan(errors).sum()} values that are NaN or infinite"
            tally.add_failure(replicate, index, Failure(Status.INVALID_OUTPUT, message), everywhere=False)


def takes_many_columns(model: Model) -> bool:
    return hasattr(model, "__sklearn_tags__") and bool(get_tags(model).target_tags.multi_output)


def _shaped(prediction: Any, points: int, columns: int = 1) -> np.ndarray:
    """The prediction, with a row for each column of y."""
    if type(prediction) is np.ndarray and prediction.dtype == float and prediction.shape == (points,) and columns == 1:
        return prediction[None]
    if isinstance(prediction, dict):  # a named vector from R
        prediction = list(prediction.values())
    try:
        values = np.asanyarray(prediction, dtype=float)
        values = values.filled(np.nan) if isinstance(values, np.ma.MaskedArray) else values
    except (TypeError, ValueError):
        raise ShapeError(f"it returned a {type(prediction).__name__}, not a number for each point") from None
    if values.shape[:1] != (points,) or values.size != points * columns:
        raise ShapeError(f"it returned the shape {values.shape} for {points} points")
    return np.asarray(values).reshape(points, columns).T


def _finite(values: np.ndarray) -> np.ndarray:
    """NaN in place of what could not be squared."""
    return np.where(np.abs(values) < _LARGEST_ERROR, values, np.nan)


def _reported(model: Model, name: str) -> float:
    value = getattr(model, name, None)
    return float(value) if isinstance(value, int | float) else np.nan
