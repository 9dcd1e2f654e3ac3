"""Local likelihood estimators: for binomial and Poisson responses, and for a hazard rate from censored times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from simstudy.errors import InputError, choice, warn
from simstudy.smoothing.data import FitData, frame_labels, read_data
from simstudy.smoothing.inputs import columns, require_distinct, single, vector, weighted_mean
from simstudy.smoothing.local.bandwidths import Choice
from simstudy.smoothing.local.base import warns_of_unnamed_weights
from simstudy.smoothing.local.counts import Counts, CountUncertainty, select_by_deviance
from simstudy.smoothing.local.intervals import FitWithIntervals
from simstudy.smoothing.local.stencils import EquivalentKernel, Stencil
from simstudy.smoothing.numerics.kernels import Kernel

# The time at risk is integrated by two-point Gauss rules between the observed times and this many further cuts.
_CUTS = 400


class CountFit(FitWithIntervals):
    """The base class of fits to events and exposure.

    A subclass overrides `counts` to convert its data. A stencil combines the fits on the link scale.
    """

    degree: int
    selectors = ("cv",)

    def counts(self, data: FitData) -> Counts:
        """Return the events and the exposure at each x."""
        raise NotImplementedError

    def equivalent_kernel(self) -> EquivalentKernel:
        return EquivalentKernel.of(self.kernel, self.degree)

    def observe(self, data: FitData) -> None:
        super().observe(data)
        self.counts_ = self.counts(data)

    def select_bandwidth(self, selector: str) -> Choice:
        return select_by_deviance(self.counts_, self.kernel_)

    def settle(self, stencil: Stencil, chosen: Choice) -> None:
        self._unsettled: list[float] = []
        support = self.data_.supports[0]
        self.uncertainty_ = CountUncertainty(self.counts_, self.kernel_, stencil, chosen.bandwidth, support)
        super().settle(stencil, chosen)

    def fit_at(self, nodes: np.ndarray, targets: np.ndarray, h: np.ndarray) -> np.ndarray:
        """Return the fit at each node, on the link scale."""
        solution = self.counts_.solve(nodes, h, self.kernel_)
        self._unsettled.extend(nodes[solution.pulled])
        return solution.link(targets)

    def predict(self, x: ArrayLike) -> np.ndarray:
        """Return the probability of success, or the rate per unit of exposure, at each x."""
        at = self.locate(x)
        self._unsettled.clear()
        link = self.estimate(at)
        if self._unsettled:
            show = self.data_.axes[0].show
            warn(
                f"Some windows from {show(min(self._unsettled))} to {show(max(self._unsettled))} have no "
                "maximum-likelihood fit: they are empty, their outcomes are separated, or the iteration did not "
                "converge. Those fits were pulled towards the overall mean, so do not rely on the curve near them; "
                "or try a larger bandwidth."
            )
        return self.counts_.mean(link)


class LocalLikelihood(RegressorMixin, CountFit):
    """A local logistic or log-linear model.

    Parameters
    ----------
    family : {"binomial", "poisson"}
    bandwidth : float, str or callable
        A number, "cv" (cross-validated deviance), a function h(x) or a selector f(x, y).
    degree, kernel, support
        As for `LocalPolynomial`.

    Attributes
    ----------
    bandwidth_, selector_
        As for `LocalPolynomial`.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, section 6.

    Examples
    --------
    >>> model = LocalLikelihood("poisson", bandwidth=2.0).fit([0, 1, 2], [2, 8, 32], exposure=[1, 2, 4])
    >>> model.predict([0.0, 1.0, 2.0]).round(6)
    array([2., 4., 8.])
    """

    further_column = "exposure"

    def __init__(
        self,
        family: str = "binomial",
        bandwidth: Any = "cv",
        degree: int = 1,
        kernel: str | Kernel = "epanechnikov",
        support: Sequence | None = None,
    ) -> None:
        self.family = family
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.support = support

    @warns_of_unnamed_weights
    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        *,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Fit to counts.

        Parameters
        ----------
        x, y : array-like
            y counts successes or events.
        sample_weight, frequency : array-like, optional
            As for `LocalFit.fit`.
        exposure : array-like, optional
            Each row's number of trials or its time at risk; by default 1. Pass it by name.

        Returns
        -------
        self
        """
        return self.fit_data(self.read(x, y, sample_weight, frequency, exposure))

    def read(
        self,
        x: ArrayLike,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
        frequency: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> FitData:
        binomial = choice("family", self.family, ("binomial", "poisson")) == "binomial"
        distinct = max(2, self.equivalent_kernel().degree + 1)
        column = single(columns(x, "x"), "x")
        events = vector(y, "y", len(column), least=0)
        trials = np.ones(events.size) if exposure is None else vector(exposure, "exposure", events.size, least=0)
        impossible = events > trials if binomial else (events > 0) & (trials == 0)
        if impossible.any():
            raise InputError(
                f"y is impossible in {impossible.sum()} rows, given the exposure. A binomial y is at most its number "
                "of trials (exposure=..., by default 1), so code two classes as 0 and 1. "
                "A Poisson y needs a positive exposure."
            )
        labels = frame_labels(x)
        data = read_data([column], events, sample_weight, frequency, self.support, labels=labels, exposure=trials)
        require_distinct(data.x[np.asarray(data.exposure) > 0], distinct)
        return data

    def counts(self, data: FitData) -> Counts:
        weight = 1.0 if data.total_weight is None else data.total_weight
        exposure = weight * np.asarray(data.exposure)
        noise_exposure = None if data.weight is None else data.weight * exposure
        return Counts.of(data.x, weight * data.response, exposure, self.family == "binomial", noise_exposure)

    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and the proportion or the rate, for each row with a positive exposure."""
        data = self.fitted_data()
        exposed = data.select(np.asarray(data.exposure) > 0)
        return exposed.x_as_given(), exposed.response / np.asarray(exposed.exposure)


class HazardRate(CountFit):
    """A locally log-linear hazard rate, from times that may be censored on the right and truncated on the left.

    Parameters
    ----------
    bandwidth, degree, kernel
        As for `LocalLikelihood`.
    support : (low, high), optional
        By default from 0, or from the first entry, to the last time.

    Attributes
    ----------
    bandwidth_, selector_
        As for `LocalPolynomial`.

    References
    ----------
    Cheng, Peng and Wu (2007), Reducing variance in univariate smoothing, Annals of Statistics 35, section 6.

    Examples
    --------
    A very wide window gives the events over the time at risk, here 2 in 8:

    >>> model = HazardRate(1e6, degree=0).fit([2, 5, 6], [1, 0, 1], entry=[0, 1, 4])
    >>> model.predict([3.0]).round(6)
    array([0.25])
    """

    further_column = "entry"

    def __init__(
        self,
        bandwidth: Any = "cv",
        degree: int = 1,
        kernel: str | Kernel = "epanechnikov",
        support: Sequence | None = None,
    ) -> None:
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.support = support

    @warns_of_unnamed_weights
    def fit(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
    ) -> Self:
        """Fit to times and event indicators.

        Parameters
        ----------
        x : array-like
            Each subject's last time, as a number.
        y : array-like, optional
            1 for an event and 0 for censoring. By default, nothing is censored.
        sample_weight, frequency : array-like, optional
            As for `LocalFit.fit`.
        entry : array-like, optional
            When each subject came under observation. By default, at the low end of the support.

        Returns
        -------
        self
        """
        return self.fit_data(self.read(x, y, sample_weight, frequency, entry))

    def score(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
    ) -> float:
        """Return the mean log-likelihood of the times x, given the event indicators y and the entry times."""
        time = self.locate(x)
        event = _events(y, time.size)
        start = np.full(time.size, self.data_.supports[0][0]) if entry is None else _entries(entry, time, event)
        grid = np.linspace(start.min(), time.max(), _CUTS + 1)
        steps = self.predict((grid[1:] + grid[:-1]) / 2) * np.diff(grid)
        cumulative = np.append(0, np.cumsum(steps))
        expected = np.interp(time, grid, cumulative) - np.interp(start, grid, cumulative)
        return weighted_mean(event * np.log(self.predict(time)) - expected, sample_weight)

    def observations(self) -> tuple[np.ndarray, None]:
        """Return each subject's last time, and None for y."""
        return self.fitted_data().x_as_given(), None

    def read(
        self,
        x: ArrayLike,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
        frequency: ArrayLike | None = None,
        entry: ArrayLike | None = None,
    ) -> FitData:
        column = single(columns(x, "time"), "time")
        starts_at_zero = self.support is None and entry is None
        time = vector(column, "time", len(column), least=0 if starts_at_zero else -np.inf)
        event = _events(y, time.size)
        entered = None if entry is None else _entries(entry, time, event)
        distinct = max(2, self.equivalent_kernel().degree + 1)
        table = [column.astype(float)]
        data = read_data(
            table, event, sample_weight, frequency, None, distinct=distinct, labels=frame_labels(x), entry=entered
        )
        first = 0.0 if data.entry is None else float(data.entry.min())
        support = data.axes[0].support(self.support, data.x, defaults=(first, data.extents[0][1]))
        if data.entry is not None and first < support[0]:
            raise InputError(f"entry starts at {first:g}, before support={self.support!r}; widen the support.")
        return replace(data, supports=(support,))

    def counts(self, data: FitData) -> Counts:
        """Put the events at their times, and the time at risk at the two Gauss points of each stretch between cuts."""
        time, low = data.x, data.supports[0][0]
        entry = np.full(time.size, low) if data.entry is None else data.entry
        weight = np.ones(time.size) if data.total_weight is None else data.total_weight
        cuts = np.union1d(np.linspace(low, time.max(), _CUTS + 1), np.append(time, entry))
        middle = (cuts[1:] + cuts[:-1]) / 2
        half = np.diff(cuts) / 2
        points = np.concatenate([time, middle - half / np.sqrt(3), middle + half / np.sqrt(3)])
        anyone_at_risk = _weight_at_risk(cuts, entry, time, np.ones(time.size)) > 0

        def exposure(subject_weights: np.ndarray) -> np.ndarray:
            at_risk = np.where(anyone_at_risk, _weight_at_risk(cuts, entry, time, subject_weights), 0.0)
            return np.concatenate([np.zeros(time.size), at_risk * half, at_risk * half])

        events = np.append(weight * data.response, np.zeros(2 * half.size))
        noise_exposure = None if data.weight is None else exposure(weight * data.weight)
        return Counts.of(points, events, exposure(weight), False, noise_exposure)

    def gap_edges(self) -> np.ndarray:
        """Report only stretches with nobody at risk. A stretch without events is evidence of a low rate."""
        counts = self.counts_
        exposed = np.flatnonzero(counts.exposure > 0)
        # Between two exposed points lies at most one observed time, unless nobody was at risk there.
        if self.data_.entry is None or not (np.diff(exposed) > 2).any():
            return np.empty(0)
        return counts.x[exposed]


def _weight_at_risk(cuts: np.ndarray, entry: np.ndarray, time: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the total weight of the subjects who have entered and not left, in each stretch between the cuts."""
    leaving = np.bincount(np.searchsorted(cuts, time), weight, cuts.size)
    entering = np.bincount(np.searchsorted(cuts, entry), weight, cuts.size)
    # Summing from the end keeps the small risk sets there free of rounding.
    return np.cumsum((leaving - entering)[::-1])[::-1][1:]


def _events(y: ArrayLike | None, rows: int) -> np.ndarray:
    event = np.ones(rows) if y is None else vector(y, "event", rows)
    if not np.isin(event, (0, 1)).all():
        raise InputError("event must be 1 for an event and 0 for a censored time; recode it.")
    return event


def _entries(entry: ArrayLike, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    entered = vector(entry, "entry", time.size)
    impossible = (entered > time) | ((entered == time) & (event == 1))
    if impossible.any():
        raise InputError(
            f"entry is not before the last time in {impossible.sum()} rows. Give both on the same clock, "
            "such as the age at entry and the age at exit, or drop those rows."
        )
    return entered
