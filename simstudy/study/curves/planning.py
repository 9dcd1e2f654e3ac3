"""Planning a study of curves: which path each estimator takes, and which estimators run together."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from simstudy.study.curves.cells import Key
from simstudy.study.curves.config import CurveConfig
from simstudy.study.curves.estimators import Value
from simstudy.study.curves.fast.path import CompiledTask, local_linear, why_not_compiled
from simstudy.study.curves.general import GeneralTask, LinearTask, takes_many_columns
from simstudy.study.curves.models import base_fit
from simstudy.study.curves.task import CurveTask, Tallies
from simstudy.study.engine.plan import PlannedTask
from simstudy.study.estimate import GROUPS

_MAX_OBSERVATIONS = 2_000_000  # that a compiled task holds at once
Keep = Callable[[Sequence[int], Tallies], None]


class Need(NamedTuple):
    """The replicates and the values of h that one estimator needs in one cell."""

    replicates: Sequence[int]  # a range or a tuple
    values: tuple[Value, ...]
    detail: bool = False


def make_plan(
    config: CurveConfig, needs: Mapping[Key, Need], keep: Callable[[CurveTask, Sequence[int]], Keep]
) -> list[PlannedTask]:
    """Return the tasks that compute what is wanted. `keep(task, replicates)` gives the function that stores a task."""
    plan = []
    for task, replicates in make_tasks(config, needs):
        planned = PlannedTask(task, replicates, keep(task, replicates), task.expected_seconds)
        planned.bytes = sums_bytes(task) if replicates[0] == 0 else 0.0  # sums do not grow when they are extended
        if isinstance(task, CompiledTask):
            kept_errors = len(task.keys) * task.population.grid.size if task.losses else 0
            planned.max_replicates = max(_MAX_OBSERVATIONS // max(task.cells[0].n, kept_errors), 1)
        elif base_fit(task.estimator.model):
            key = next(iter(task.keys))
            reason = why_not_compiled(task.estimator, task.population.support) or _obstacle_in_cell(config, key)
            planned.why_slow = f"{key.estimator!r} cannot take the compiled path, since {reason}"
        plan.append(planned)
    return plan


def _obstacle_in_cell(config: CurveConfig, key: Key) -> str | None:
    """Return what keeps every estimator in the key's cell from the compiled path, if anything does."""
    population = config.populations[key.scenario]
    if population.regressions[key.cell.regression].response != "additive":
        return "the noise is not additive"
    if population.designs[key.cell.design].columns > 1:
        return "x has several columns"
    if config.settings.timeout and any(loss.function for loss in config.losses):
        return "`timeout` applies to each call of your loss"
    return None


def sums_bytes(task: CurveTask) -> float:
    """Return the size of the task's running sums."""
    groups = sum(GROUPS if detail else 1 for detail in task.keys.values())
    pointwise = 2 * task.population.grid.size * groups
    integrated = GROUPS * (len(task.population.regions) + 1) * len(task.keys)
    return 8.0 * len(task.values) * (pointwise + integrated)


def make_tasks(config: CurveConfig, needs: Mapping[Key, Need]) -> Iterator[tuple[CurveTask, Sequence[int]]]:
    """Give each key the quickest path that it can take, and join the keys that can share their samples and fits."""
    support = next(iter(config.populations.values())).support
    fits = {member: local_linear(estimator, support) for member, estimator in config.estimators.items()}
    has_own_loss = any(loss.function for loss in config.losses)  # Its failure in one cell must not reach the others.
    together: dict[tuple[object, ...], list[Key]] = defaultdict(list)
    for key, (replicates, values, _) in needs.items():
        population = config.populations[key.scenario]
        is_additive = population.regressions[key.cell.regression].response == "additive"
        path: tuple[type[CurveTask], object]
        if fits[key.member] and not _obstacle_in_cell(config, key):
            path = CompiledTask, fits[key.member]
        elif config.estimators[key.member].linear and is_additive and not has_own_loss:
            path = LinearTask, key.member
        else:
            path = GeneralTask, key
        together[*path, key.scenario, key.cell.design, key.cell.n, replicates, values].append(key)
    for (kind, *_), keys in together.items():
        assert isinstance(kind, type)
        replicates = needs[keys[0]].replicates
        regressions = {key.cell.regression for key in keys}
        model = config.estimators[keys[0].member].model
        if kind is LinearTask and len(keys) <= len(regressions) and not takes_many_columns(model):
            # With one noise level, fitting the curve and the noise apart would save nothing.
            for key in keys:
                yield _task(GeneralTask, config, [key], needs), replicates
        else:
            yield _task(kind, config, keys, needs), replicates


def _task(kind: type[CurveTask], config: CurveConfig, keys: list[Key], needs: Mapping[Key, Need]) -> CurveTask:
    estimators = {key.member: config.estimators[key.member] for key in keys}
    details = {key: needs[key].detail for key in keys}
    losses = () if config.estimators[keys[0].member].interval else config.losses
    return kind(config.populations[keys[0].scenario], estimators, details, needs[keys[0]].values, losses)
