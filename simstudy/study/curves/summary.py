"""What the tables need of running sums. A summary has a twentieth of their size, but cannot take more replicates."""

from dataclasses import dataclass, fields

import numpy as np

from simstudy.study.config.values import Json
from simstudy.study.curves.population import trapezoid
from simstudy.study.curves.tally import Tally
from simstudy.study.estimate import GROUPS, Estimate, group_means

DETAILS = ("mise", "isb", "iv", *(f"fifth{number}" for number in range(1, 6)))
# An h at which a larger share of the fits failed cannot be the best, unless every h is that bad.
_TOLERATED_FAILURES = 0.05


@dataclass(frozen=True)
class Measurement:
    """Where errors are measured."""

    grid: np.ndarray
    ranges: list[tuple[float, float]]  # of the regions
    weights: np.ndarray  # [region, point]


@dataclass(frozen=True)
class Summary:
    values: tuple[float | str, ...]
    done: int
    counts: np.ndarray  # [region, value]
    mise: np.ndarray  # [region, value]
    mise_se: np.ndarray  # [region, value]
    isb: np.ndarray  # [region, value]
    best: np.ndarray  # [region]: the index of the best value, at which the next four are taken
    deviations: np.ndarray  # [region, group]
    chosen: np.ndarray  # [region, 2]
    warned: np.ndarray  # [region]
    pointwise: np.ndarray  # [2, point]: the bias and the MSE, at the first region's best value
    details: np.ndarray  # [region, one of DETAILS, value, the measure and then its deviations]; empty without detail

    @classmethod
    def of(cls, tally: Tally, measurement: Measurement) -> "Summary":
        regions = np.arange(len(measurement.weights))
        by_group = np.broadcast_to(tally.counts, tally.integrated.shape)
        counts = by_group.sum(axis=0)
        divisor = np.where(counts, counts, np.nan)
        mise, deviations = group_means(tally.integrated, by_group)
        enough = np.minimum((1 - _TOLERATED_FAILURES) * tally.done, counts.max(axis=1, keepdims=True))
        best = np.argmin(np.where(counts >= enough, mise, np.inf), axis=1)
        isb, details = np.empty_like(mise), []
        for region, weights in enumerate(measurement.weights):
            sums = tally.by_point(region)
            if tally.partial.size:
                sums = np.where(weights > 0, sums, 0)
            errors = sums[:, 0].sum(axis=0) if tally.detail else sums[0, 0]
            isb[region] = np.einsum("vp,vp,p->v", errors, errors, weights) / divisor[region] ** 2
            if tally.detail:
                whole = np.column_stack([mise[region], deviations[:, region].T])
                details.append(_details(sums, by_group[:, region], whole, isb[region], measurement, region))
        chosen = np.broadcast_to(tally.chosen, (2, *mise.shape))
        return cls(
            tally.values,
            tally.done,
            counts,
            mise,
            mise_se=np.sqrt(np.einsum("grv,grv->rv", deviations, deviations)),
            isb=isb,
            best=best,
            deviations=deviations[:, regions, best].T,
            chosen=(chosen[:, regions, best] / divisor[regions, best]).T,
            warned=tally.warned[best],
            pointwise=tally.by_point(0)[:, :, best[0]].sum(axis=0) / divisor[0, best[0]],
            details=np.array(details),
        )

    @property
    def detail(self) -> bool:
        return self.details.size > 0

    def best_index(self, region: int) -> int:
        return int(self.best[region])

    def least(self, region: int) -> Estimate:
        return Estimate(float(self.mise[region, self.best_index(region)]), self.deviations[region])

    def group_total(self, group: int) -> np.ndarray:
        """Return one group's sum of integrated errors in each region, at the best value, by undoing `group_means`.

        A summary is only made of the first `done` replicates, of which none failed.
        """
        groups = min(self.done, GROUPS)
        in_group = len(range(group, self.done, GROUPS))
        mise = np.array([self.least(region).value for region in range(len(self.best))])
        return np.asarray(in_group * mise + self.deviations[:, group] * self.done * np.sqrt((groups - 1) / groups))

    def stored(self) -> tuple[dict[str, Json], list[np.ndarray]]:
        return {"values": self.values, "done": self.done}, [getattr(self, each.name) for each in fields(self)[2:]]

    @classmethod
    def from_stored(cls, label: dict[str, Json], arrays: list[np.ndarray]) -> "Summary":
        return cls(tuple(label["values"]), label["done"], *arrays)


def _details(
    sums: np.ndarray, counts: np.ndarray, mise: np.ndarray, isb: np.ndarray, measurement: Measurement, region: int
) -> list[np.ndarray]:
    """ISB, IV and the MISE on each fifth of the region, each with its deviations, at every value."""
    weights = measurement.weights[region]
    errors, squares = sums.swapaxes(0, 1)
    bias = group_means(errors, counts[..., None])[0]
    of_isb = group_means(2 * (errors * bias) @ weights, counts)[1]
    squared_bias = np.column_stack([isb, of_isb.T])
    details = [mise, squared_bias, mise - squared_bias]
    low, high = measurement.ranges[region]
    whole = trapezoid(measurement.grid, low, high)
    cuts = np.linspace(low, high, 6)
    for fifth in range(5):
        share = trapezoid(measurement.grid, cuts[fifth], cuts[fifth + 1]) / np.where(whole, whole, 1)
        mean, deviations = group_means(squares @ (weights * share), counts)
        details.append(np.column_stack([mean, deviations.T]))
    return details
