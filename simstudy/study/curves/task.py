"""A task of a study of curves: some estimators, in cells that share a design and n, and therefore their samples."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Self

from simstudy.study.curves.cells import Cell, Key
from simstudy.study.curves.estimators import Estimator, Value
from simstudy.study.curves.losses import Loss
from simstudy.study.curves.population import Population
from simstudy.study.curves.tally import Tally
from simstudy.study.engine.task import Monitor, Trial


@dataclass
class Tallies:
    """The outcome of a task: running sums for each of its keys."""

    by_key: dict[Key, Tally]

    def followed_by(self, later: "Tallies") -> "Tallies":
        return Tallies({key: tally.followed_by(later.by_key[key]) for key, tally in self.by_key.items()})

    def part_for(self, task: "CurveTask", names: Mapping[str, str]) -> "Tallies":
        return Tallies({key: self.by_key[key._replace(estimator=names[key.estimator])] for key in task.keys})

    def trials(self) -> dict[str, Trial]:
        found: dict[str, Trial] = {}
        for key, tally in self.by_key.items():
            share, error = found.get(key.estimator, (0, None))
            found[key.estimator] = Trial(share + 1, error or tally.first_failure)
        return found


@dataclass(frozen=True)
class CurveTask(ABC):
    """Each subclass is a path from samples to running sums: compiled, linear or general. All give the same numbers."""

    population: Population
    estimators: dict[tuple[str, float | None], Estimator]
    keys: dict[Key, bool]  # True where the sums at each point are kept by group, for the key `detail`
    values: tuple[Value, ...]
    losses: tuple[Loss, ...]

    @property
    def cells(self) -> list[Cell]:
        return list(dict.fromkeys(key.cell for key in self.keys))

    @property
    def estimator(self) -> Estimator:
        """The first estimator. Only a compiled task has more than one."""
        return next(iter(self.estimators.values()))

    @property
    def releases_gil(self) -> bool:
        return False

    @property
    def user_code(self) -> list[object]:
        models = [estimator.model for estimator in self.estimators.values() if estimator.is_own]
        return [*models, *self.population.user_code, *(loss.function for loss in self.losses if loss.function)]

    @property
    def expected_seconds(self) -> float | None:
        return None

    def renamed(self, names: Mapping[str, str]) -> Self:
        estimators = {(names[name], delta): estimator for (name, delta), estimator in self.estimators.items()}
        keys = {key._replace(estimator=names[key.estimator]): detail for key, detail in self.keys.items()}
        return replace(self, estimators=estimators, keys=keys)

    def joined(self, other: Self) -> Self:
        keys = self.keys | {key: detail or self.keys.get(key, False) for key, detail in other.keys.items()}
        return replace(self, estimators=self.estimators | other.estimators, keys=keys)

    def run(self, replicates: Sequence[int], monitor: Monitor) -> Tallies:
        start = perf_counter()
        tallies = self.add_up(replicates, monitor)
        seconds = perf_counter() - start
        for tally in tallies.by_key.values():
            tally.seconds = seconds / len(tallies.by_key)
        return tallies

    @abstractmethod
    def add_up(self, replicates: Sequence[int], monitor: Monitor) -> Tallies: ...
