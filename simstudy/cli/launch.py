"""What `simstudy run` does with its arguments: it shows the config, runs one study, or runs a sweep.

This module calls Hydra's application object itself, because the argument parser of `hydra.main` fails on Python 3.14.
"""

import argparse
import io
from collections.abc import Callable
from contextlib import redirect_stderr
from itertools import product
from pathlib import Path
from typing import Any

import hydra
import pandas as pd
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig

from simstudy.cli.overrides import prepared
from simstudy.cli.scheduler import LaunchedTask, plain_launcher_errors
from simstudy.errors import InputError, NoResult, Stopped
from simstudy.results.interface import Results, load
from simstudy.study.config import composition
from simstudy.study.config.composition import PRIMARY_CONFIG
from simstudy.study.config.settings import output_folder
from simstudy.study.engine.plan import Shard
from simstudy.study.status import count_retries_of_run
from simstudy.study.store.folder import Folder
from simstudy.workflow import running
from simstudy.workflow.sweep import JobRunner, Sweep, enclosing_sweep, plan_sweeps
from simstudy.workflow.terminal import headline, never_succeeded, sweep_summary

_LOCAL_LAUNCHER = "BasicLauncher"


def launch(options: argparse.Namespace, default_experiment: str | None) -> None:
    folders = [options.config_dir.expanduser().absolute()] if options.config_dir else []
    if folders and not folders[0].is_dir():
        raise InputError(f"--config-dir: {folders[0]} is not a folder.")
    if (options.resolve or options.package) and not options.cfg:
        raise InputError("--resolve and --package change what --cfg shows; add --cfg job.")
    words = [*options.overrides, "dry_run=true"] if options.dry_run else options.overrides
    overrides = prepared(words, default_experiment, folders, options.multirun)
    lines = [*(str(override.input_line) for override in overrides), *composition.search_overrides(folders)]

    with composition.hydra_application() as application:
        if options.cfg:
            application.show_cfg(PRIMARY_CONFIG, lines, options.cfg, options.package, options.resolve)
        elif options.info:
            application.show_info(options.info, PRIMARY_CONFIG, lines)
        elif options.multirun or _config_asks_for_sweep(application, lines):
            _run_sweep(application, overrides, lines, folders)
        else:
            _run_single(application, overrides, lines)


def _config_asks_for_sweep(application: Any, lines: list[str]) -> bool:
    """Whether `hydra.mode` is MULTIRUN. Finding that out costs a composition, which most commands are spared."""
    return composition.may_set_hydra_keys(lines) and application.get_mode(PRIMARY_CONFIG, lines) == RunMode.MULTIRUN


def _run_single(application: Any, overrides: list[Override], lines: list[str]) -> None:
    errors: list[Exception] = []

    def task(config: DictConfig) -> None:
        try:
            _run_study(config, [override.key_or_group for override in overrides])
        except Exception as error:  # It is kept from Hydra, which would print a line of its own before the message.
            errors.append(error)

    application.run(PRIMARY_CONFIG, task, lines)
    if errors:
        raise errors[0]


def _run_study(composed: DictConfig, typed: list[str]) -> None:
    config = composition.resolve(composed)
    if root := enclosing_sweep(config, typed):
        sweep = Sweep.plan([composed], [], typed, root)
        if config["dry_run"] is True:
            _print_forecast(sweep.forecast())
            return
        sweep.check(trial=False)
        sweep.begin()
        outcome = JobRunner([sweep])(composed, full_report=root != output_folder(config))
        _print_sweep(sweep.finish([outcome]))
    elif config["dry_run"] is True:
        _print_forecast(running.dry_run(config))
    else:
        results = running.run_config(config)
        shard = Shard.from_config(config["shard"])
        # Only the last shard to end has tables. It would be slow for each of the others to compute them.
        if shard is None or Folder(results.path).has_current_tables():
            print(headline(results))
            _check_success(results, shard)
        else:
            _check_completed(results.path, shard)


def _run_sweep(application: Any, overrides: list[Override], lines: list[str], folders: list[Path]) -> None:
    hydra_settings = application.compose_config(PRIMARY_CONFIG, lines, RunMode.MULTIRUN).hydra
    # A study file may list swept values under hydra.sweeper.params. The command line takes precedence.
    in_file = [f"{key}={values}" for key, values in (hydra_settings.sweeper.get("params") or {}).items()]
    by_key = {override.key_or_group: override for override in (*prepared(in_file, None, folders, True), *overrides)}
    common = [*composition.search_overrides(folders), "hydra.mode=MULTIRUN"]
    if in_file:
        common.append("hydra.sweeper.params=null")  # they are among the overrides now

    def launch_jobs(task: Callable[[DictConfig], Any], folder: Path) -> list[Any]:
        """Hand the jobs to Hydra's launcher, and return what the task returned for each."""
        typed = [str(override.input_line) for override in by_key.values()]
        arguments = [f"hydra.sweep.dir={composition.quote(str(folder))}", *typed, *common]
        with plain_launcher_errors(folder):
            batches = application.multirun(PRIMARY_CONFIG, LaunchedTask(task), arguments)
            with redirect_stderr(io.StringIO()):  # Hydra prints a line of its own before it raises a job's error
                return [job.return_value for batch in batches for job in batch]

    # Shards are parts of one job's work, so they share its folder and are no factor of the sweep.
    swept = [key for key, override in by_key.items() if override.is_sweep_override() and key != "shard"]
    choices = [_choices(override) for key, override in by_key.items() if key != "shard"]
    search = composition.search_overrides(folders)
    configs = [hydra.compose(PRIMARY_CONFIG, [*job, *search]) for job in product(*choices)]
    first = composition.resolve(configs[0])
    if "shard" in by_key and not swept and not enclosing_sweep(first, by_key):
        _run_shards(first, launch_jobs)
        return

    sweeps = plan_sweeps(configs, swept, list(by_key))
    if first["dry_run"] is True:
        _print_forecast(pd.concat([sweep.forecast() for sweep in sweeps]))
        return
    for sweep in sweeps:
        # With a cluster's launcher this is a login node, where the user's functions must not run.
        sweep.check(trial=hydra_settings.launcher["_target_"].endswith(_LOCAL_LAUNCHER))
    for sweep in sweeps:
        sweep.begin()
    runner = JobRunner(sweeps)
    try:
        outcomes = launch_jobs(runner, sweeps[0].root)
    finally:
        for sweep in sweeps:
            sweep.record_progress(runner.outcomes)
    runner.show_warnings(outcomes)
    for sweep in sweeps:
        _print_sweep(sweep.finish(outcomes))


def _run_shards(config: dict[str, Any], launch_jobs: Callable[..., list[Any]]) -> None:
    """Run a single study as several jobs that write to one folder."""
    if config["dry_run"] is True:
        _print_forecast(running.dry_run(config))
        return
    with running.checked(config, trial=False):
        pass
    # Hydra's own files go in a subfolder, since they would mark the study's folder as a sweep's.
    for error in launch_jobs(_run_shard, output_folder(config) / ".launcher"):
        if error is not None:
            raise error
    results = load(output_folder(config))
    print(headline(results))
    _check_success(results)


def _run_shard(composed: DictConfig) -> Exception | None:
    try:
        running.run_config(composition.resolve(composed))
    except Exception as error:  # it is raised again by the command that launched the shards
        return error
    return None


def _choices(override: Override) -> list[str]:
    """The override once for each of its swept values."""
    if not override.is_sweep_override():
        return [str(override.input_line)]
    if not override.is_discrete_sweep():
        raise InputError(f"{override.key_or_group}: a sweep needs a list of values, such as 1,2,3 or range(1,4).")
    return [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]


def _print_sweep(results: Results) -> None:
    print(sweep_summary(results))
    for job in results.jobs:
        _check_success(job)


def _print_forecast(table: pd.DataFrame) -> None:
    if len(table):
        print(table.fillna("").to_string(index=False, float_format="{:.3g}".format))


def _check_success(results: Results, shard: Shard | None = None) -> None:
    if names := never_succeeded(results):
        failures = results.path / "failures.csv"
        raise NoResult(f"{', '.join(map(repr, names))} failed on every sample; {failures} says why.")
    if not results.failures.empty:
        _check_completed(results.path, shard)


def _check_completed(path: Path, shard: Shard | None) -> None:
    """A job's script, and the scheduler, must be able to tell that the run has to be repeated."""
    if count := count_retries_of_run(Folder(path), shard):
        raise Stopped(
            f"{count:,} replicates could not be completed, for a reason outside the method such as a missing file "
            "or too little memory. Mend that first."
        )
