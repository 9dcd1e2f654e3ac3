"""A study of curves as `Estimate`s, from which any comparison gets its paired standard error."""

import copy
from typing import Any

import numpy as np

from simstudy.errors import InputError, unknown
from simstudy.results.claims import NotRun
from simstudy.results.stored import StoredResults
from simstudy.study.config.formulas import Formula
from simstudy.study.estimate import Estimate


class Evidence:
    """The stored errors of a study of curves. Narrow them to one estimator in one cell and region, then read them.

    Differences and ratios of what is read from one cell have paired standard errors.

    Parameters
    ----------
    results : Results

    Examples
    --------
    >>> import tempfile, simstudy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cell = dict(regression="sine", design="uniform", k=1, n=100)
    ...     results = simstudy.run(**cell, estimator="ch", replicates=50, workers=1, out=folder)
    ...     ours = Evidence(results).where(**cell, region="interior", estimator="ch")
    >>> gain = ours.where(estimator="ht").least() / ours.least()
    >>> gain.value > 1 + 2 * gain.se
    True
    """

    def __init__(self, results: StoredResults) -> None:
        table = results.batches
        key_columns = [name for name in table if name not in ("h", "measure", "value", "deviations")]
        keys = table[[*key_columns, "measure"]].astype(object)
        keys = keys.where(keys.notna(), None)
        self._chosen: dict[str, object] = dict.fromkeys(key_columns)
        # For each key and measure, the estimate at every h.
        self._curves: dict[tuple[object, ...], dict[Any, Estimate]] = {}
        estimates = map(Estimate, table["value"].tolist(), table["deviations"].tolist())
        for key, h, estimate in zip(keys.to_numpy().tolist(), table["h"].tolist(), estimates, strict=True):
            self._curves.setdefault(tuple(key), {})[h] = estimate

    def where(self, **keys: object) -> "Evidence":
        """The same evidence with these key columns set. A column that is not set must be empty, as delta can be."""
        for key in keys:
            if key not in self._chosen:
                raise unknown("key column", key, self._chosen)
        narrowed = copy.copy(self)
        narrowed._chosen = self._chosen | keys
        return narrowed

    def curve(self, measure: str) -> dict[Any, Estimate]:
        """A measure's estimate at each h.

        The measure is "coverage"; or "mise", "isb", "iv" or "fifth1" to "fifth5", which need the study's `detail`.
        """
        key = (*self._chosen.values(), measure)
        if key not in self._curves:
            raise NotRun(f"The study has no {measure} for {self._chosen}.")
        return self._curves[key]

    def least(self, measure: str = "least") -> Estimate:
        """The least value over h; by default, of the MISE."""
        return min(self.curve(measure).values(), key=lambda estimate: estimate.value)

    def best_h(self) -> float:
        """The h of the least MISE."""
        return next(iter(self.curve("least")))  # type: ignore[no-any-return]

    def nearest_h(self, measure: str, h: float) -> float:
        """The h nearest to this one at which the measure is stored."""
        return float(min(self.curve(measure), key=lambda stored: abs(stored - h)))

    def at(self, measure: str, h: float) -> Estimate:
        """The measure at the nearest stored h."""
        return self.curve(measure)[self.nearest_h(measure, h)]


def true_curve(results: StoredResults, regression: str, x: np.ndarray, of: str = "formula") -> np.ndarray:
    """A regression's formula at x; or with ``of="sigma"``, its noise level.

    Raises `NotRun` unless it is a formula in x alone: a function is the user's code, which a report does not run.

    Parameters
    ----------
    results : Results
    regression : str
    x : ndarray
    of : {"formula", "sigma"}

    Returns
    -------
    ndarray

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> results = SimpleNamespace(definitions={"regressions": {"bowl": {"given": {"formula": "x^2"}}}})
    >>> true_curve(results, "bowl", np.array([1.0, 3.0]))
    array([1., 9.])
    """
    try:
        given = {"sigma": 1} | results.definitions["regressions"][regression]["given"]
        return np.broadcast_to(Formula(str(given[of]), regression)(x), x.shape)
    except (InputError, KeyError):
        raise NotRun(f"The regression {regression!r} is not a formula in x.") from None
