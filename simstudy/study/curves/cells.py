"""What a row of the tables is about, in a study of curves."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from simstudy.study.config.factors import Level, Scenario, scenario_key
from simstudy.study.store.record import NO_FACTORS, ResultKey

_KEYS_REMEMBERED = 2**16  # a run turns each key into its stored form, and back, many times


class Cell(NamedTuple):
    regression: str
    design: str
    k: float
    n: int


class Key(NamedTuple):
    """One estimator in one cell, with the parts that the simulation needs by name."""

    cell: Cell
    estimator: str
    delta: float | None  # an estimator that lists several δ runs once for each
    scenario: str = NO_FACTORS  # the label of the levels of the study's own factors

    @classmethod
    @lru_cache(maxsize=_KEYS_REMEMBERED)
    def from_stored(cls, key: ResultKey) -> "Key":
        levels: dict = key.levels
        cell = Cell(levels.pop("regression"), levels.pop("design"), float(levels.pop("k")), levels.pop("n"))
        delta = float(levels.pop("delta")) if "delta" in levels else None
        return cls(cell, key.method, delta, scenario_key(levels))

    @property
    @lru_cache(maxsize=_KEYS_REMEMBERED)  # noqa: B019
    def stored(self) -> ResultKey:
        """The key under which the folder has it. There δ is a factor like any other."""
        levels = self.cell._asdict() | self.levels
        if self.delta is not None:
            levels["delta"] = self.delta
        return ResultKey.of(self.estimator, levels)

    @property
    def levels(self) -> Scenario:
        """The levels of the study's own factors."""
        return {} if self.scenario == NO_FACTORS else ResultKey(self.estimator, self.scenario).levels

    @property
    def member(self) -> tuple[str, float | None]:
        """The estimator's name and its δ, which together pick one member of the estimator's entry."""
        return self.estimator, self.delta

    @property
    def columns(self) -> dict[str, Level | None]:
        return {**self.cell._asdict(), **self.levels, "estimator": self.estimator, "delta": self.delta}


def find_baselines(keys: Iterable[Key], names: dict[str, str | None]) -> dict[Key, Key]:
    """Return each key's baseline, where that is among the keys. Of a baseline with several δ, the smallest counts."""
    largest_delta_first = sorted(keys, key=lambda key: -(key.delta or 0))
    with_smallest_delta = {key._replace(delta=None): key for key in largest_delta_first}
    baselines = {}
    for key in largest_delta_first:
        wanted = Key(key.cell, names[key.estimator] or "", None, key.scenario)
        if wanted in with_smallest_delta:
            baselines[key] = with_smallest_delta[wanted]
    return baselines
