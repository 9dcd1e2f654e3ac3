"""Where a run starts: deciding whether it is one study or a sweep, in the same way for Python and the command line."""

import logging
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, overload

import pandas as pd

from simstudy.report.repeat import split_runs
from simstudy.results.interface import Results, load
from simstudy.study.config import composition
from simstudy.study.config.composition import Template
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config
from simstudy.study.store.changes import UnrelatedStudy
from simstudy.workflow import running
from simstudy.workflow.jobs import SweepJobs, Values, combinations, dotted, enclosing_sweep, sweep_folder
from simstudy.workflow.running import Run
from simstudy.workflow.sweep import JobOutcome, Launcher, Sweep

log = logging.getLogger("simstudy")


@overload
def run(experiment: str | PathLike[str] | None = None, *, dry_run: Literal[True], **keys: Any) -> pd.DataFrame: ...
@overload
def run(experiment: str | PathLike[str] | None = None, **keys: Any) -> Results: ...
def run(experiment: str | PathLike[str] | None = None, **keys: Any) -> Results | pd.DataFrame:
    """Run or resume a study, and write its tables and report to the folder `out`.

    Parameters
    ----------
    experiment : str or path, optional
        The name of a built-in study, or the path of a study file.
    **keys
        The keys of a study file, which override it. Functions, estimators and scipy.stats distributions may be
        passed as objects. A study of your own needs `generate`, a function of a numpy Generator and the `factors`
        that returns one replicate's data, and `methods`, each a function of those data. With
        ``sweep={"seed": [1, 2], "factors.n": [20, 50]}``, the study is run for each combination of the values.
        `sweep` may also list particular combinations, as in ``[{"seed": 1, "factors.n": 20}, …]``.

    Returns
    -------
    Results
        With `dry_run=True`, a DataFrame instead, of each method's expected seconds and megabytes.

    Examples
    --------
    >>> import tempfile
    >>> def sample(rng, n):
    ...     return rng.normal(size=n)
    >>> with tempfile.TemporaryDirectory() as out:
    ...     methods = {"mean": lambda data: data.mean()}
    ...     results = run(generate=sample, factors={"n": [25]}, truth=0, methods=methods, workers=1, out=out)
    ...     spread = results.performance.set_index("measure").loc["empirical_se"]
    >>> bool(abs(spread.value - 25**-0.5) < 3 * spread.se)
    True
    """
    may_choose_folder = experiment is None and keys.get("out") is None
    number = 1
    while True:
        try:
            first, *others = _start_in_python(experiment, keys)
            break
        except UnrelatedStudy:
            if not may_choose_folder:
                raise
        number += 1
        taken, keys["out"] = Path(keys.get("out") or "results/study").absolute(), f"results/study_{number}"
        log.warning("%s holds another study, so this one goes to %s. Use out= to choose.", taken, keys["out"])
    if isinstance(first, pd.DataFrame):
        return pd.concat([first, *others], ignore_index=True)
    return load([each.path for each in (first, *others)]) if others else first


def _start_in_python(experiment: str | PathLike[str] | None, keys: dict[str, Any]) -> list[Any]:
    study = None if experiment is None else str(experiment)

    @cache
    def template_of(study: Any) -> Template:
        return Template(composition.compose_experiment(study), keys)

    def config_for(values: Values) -> Config:
        others = {key: value for key, value in values.items() if key != "experiment"}
        return template_of(values.get("experiment", study)).resolve(others)

    typed = dotted({key: value for key, value in keys.items() if key != "sweep"})
    fixed = [] if "sweep" in keys else typed
    jobs = combinations(template_of(study).sweep(), {}, fixed)
    outcomes = start(config_for, jobs, typed, is_command=False)
    if not jobs and isinstance(outcomes[0], Results) and outcomes[0].jobs:  # `out` is the folder of one job
        return [load(output_folder(config_for({})))]
    return outcomes


def start(
    config_for: Callable[[Values], Config],
    jobs: list[Values],
    typed: Collection[str],
    launcher: Launcher | None = None,
    is_command: bool = True,
) -> list[Any]:
    """Run a study, or a sweep of it if there are `jobs`. `typed` are the keys that the user set for this run.

    Returns the results, or for a dry run the forecasts. If `out` depends on a swept key, each of its folders holds a
    sweep of its own, and so there are several.
    """
    # Shards are parts of one job's work, so they share its folder and are no factor of the sweep.
    shards = list(dict.fromkeys(str(values["shard"]) for values in jobs if "shard" in values))
    jobs = [values for values in jobs if "shard" not in values or str(values["shard"]) == shards[0]]
    swept = list(dict.fromkeys(key for values in jobs for key in values if key != "shard"))
    configs = [{**config_for(values), "sweep": None} for values in jobs or [{}]]
    first = configs[0]
    enclosing = None if swept else enclosing_sweep(first, typed if is_command else None)
    is_sweep = bool(swept or enclosing or (jobs and not shards))
    if not is_sweep:
        return [_start_study(first, shards, launcher)]

    by_root: dict[Path, list[Config]] = {}
    for config in configs:
        by_root.setdefault(enclosing or sweep_folder(config, swept), []).append(_as_job(config))
    sweeps = [
        Sweep(SweepJobs.of(root, each, swept, typed), lambda values: _as_job(config_for(values)))
        for root, each in by_root.items()
    ]
    if first["dry_run"] is True:
        return [sweep.forecast() for sweep in sweeps]
    # Whoever names a job's own folder wants that job's report, and so its figures.
    brief = enclosing is None or enclosing == output_folder(first)
    return [sweep.run(launcher, shards, brief) for sweep in sweeps]


def _start_study(config: Config, shards: Sequence[str], launcher: Launcher | None) -> Results | pd.DataFrame:
    if config["dry_run"] is True:
        forecasts = [running.dry_run([Run.of(each)], output_folder(config)) for each in split_runs(config)]
        return pd.concat(forecasts, ignore_index=True)
    if not (shards or launcher):
        return running.run_config(config)
    running.try_out([Run.of(config)], workers=None)
    configs = [{**config, "shard": shard} for shard in shards or [config["shard"]]]
    run_shard = partial(_run_shard, configs)
    # A launcher's own files go in a subfolder, since they would mark the study's folder as a sweep's.
    folder = output_folder(config) / ".launcher"
    for outcome in launcher(run_shard, len(configs), folder) if launcher else map(run_shard, range(len(configs))):
        if outcome.error:
            raise outcome.error
    return load(output_folder(config))


def _run_shard(configs: Sequence[Config], number: int) -> JobOutcome:
    try:
        running.run_config(configs[number])
    except Exception as error:  # it is raised again by the command that launched the shards
        return JobOutcome([], error)
    return JobOutcome([], None)


def _as_job(config: Config) -> Config:
    """A job may hold only some cells of a published table, so the other entries are no error."""
    published = config["published"]
    return {
        **config,
        "sweep": None,
        "published": published | {"partial": True} if isinstance(published, dict) else published,
    }
