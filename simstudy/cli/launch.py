"""What `simstudy run` does with its arguments: it shows the config, runs one study, or runs a sweep.

This module calls Hydra's application object itself, because the argument parser of `hydra.main` fails on Python 3.14.
"""

import argparse
import io
import logging
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import pandas as pd
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from simstudy.cli.overrides import chooses_files, override_for, prepared, swept_values
from simstudy.cli.scheduler import LaunchedTask, plain_launcher_errors
from simstudy.errors import InputError, NoResult, Stopped
from simstudy.results.interface import Results
from simstudy.study.config import composition
from simstudy.study.config.composition import PRIMARY_CONFIG, Template
from simstudy.study.config.values import Config
from simstudy.study.engine.plan import Shard
from simstudy.study.status import count_retries_of_run
from simstudy.study.store.folder import Folder
from simstudy.workflow.jobs import Values, combinations
from simstudy.workflow.start import start
from simstudy.workflow.sweep import JobOutcome
from simstudy.workflow.terminal import headline, never_succeeded, sweep_summary

log = logging.getLogger("simstudy")


def launch(options: argparse.Namespace, default_experiment: str | None) -> None:
    folders = [options.config_dir.expanduser().absolute()] if options.config_dir else []
    if folders and not folders[0].is_dir():
        raise InputError(f"--config-dir: {folders[0]} is not a folder.")
    if (options.resolve or options.package) and not options.cfg:
        raise InputError("--resolve and --package change what --cfg shows; add --cfg job.")
    words = [*options.overrides, "dry_run=true"] if options.dry_run else list(options.overrides)
    if options.config_name:
        words.append(f"experiment={options.config_name}")
    overrides = prepared(words, default_experiment, folders, options.multirun)
    fixed = [str(override.input_line) for override in overrides if not override.is_sweep_override()]
    fixed += composition.search_overrides(folders)

    with composition.hydra_application() as application:
        command = _Command(application, overrides, fixed, folders, options.multirun)
        if options.cfg:
            application.show_cfg(PRIMARY_CONFIG, command.first_job, options.cfg, options.package, options.resolve)
            for key, values in command.swept.items():
                print(f"# This is the first job. The sweep gives {key} the values {', '.join(map(str, values))}.")
        elif options.info:
            application.show_info(options.info, PRIMARY_CONFIG, command.first_job)
        else:
            command.run()


class _Command:
    """One command, with its overrides. Hydra composes its config once, and each job then fills in its own values."""

    def __init__(
        self, application: Any, overrides: list[Override], fixed: list[str], folders: list[Path], is_sweep: bool
    ) -> None:
        self._application = application
        self._fixed = fixed
        self._folders = folders
        self._is_sweep = is_sweep
        self._typed = [override.key_or_group for override in overrides if not override.is_sweep_override()]
        self._templates: dict[tuple[str, ...], Template] = {}
        self._changes: dict[str, Any] = {}
        self.swept = {each.key_or_group: swept_values(each) for each in overrides if each.is_sweep_override()}
        self._first_values = {key: values[0] for key, values in self.swept.items()}

    @property
    def first_job(self) -> list[str]:
        """The overrides of the first job."""
        return [*self._fixed, *(override_for(key, value, self._folders) for key, value in self._first_values.items())]

    def run(self) -> None:
        errors: list[Exception] = []
        lines = [*self._fixed, *self._file_choices(self._first_values)]
        if composition.may_set_hydra_keys(lines):  # finding out costs a composition, which most commands are spared
            self._is_sweep |= self._application.get_mode(PRIMARY_CONFIG, lines) == RunMode.MULTIRUN

        def task(composed: DictConfig) -> None:
            try:
                self._run(composed)
            except Exception as error:  # It is kept from Hydra, which would print a line of its own before the message.
                errors.append(error)

        self._application.run(PRIMARY_CONFIG, task, [*lines, "hydra.mode=RUN"])
        if errors:
            raise errors[0]

    def _run(self, composed: DictConfig) -> None:
        settings = HydraConfig.get()
        self._take_folder(composed, settings)
        template = self._templates[self._file_choices(self._first_values)] = Template(composed, self._changes)
        jobs = combinations(template.sweep(), self._swept_in_file(settings) | self.swept, self._typed)
        if self._is_sweep and not jobs and composed.shard is None:
            jobs = [{}]  # a sweep of one job, to which a later command can add others
        if jobs and not settings.sweeper["_target_"].endswith("BasicSweeper"):
            raise InputError(
                "hydra/sweeper: a simulation study runs every job that it is given, so other sweepers cannot be used. "
                "List the values, as in -m delta=0.5,1,2. To search for a level, see the key `solve`."
            )
        if jobs and "${hydra:job." in OmegaConf.to_yaml(composed):
            raise InputError(
                "${hydra:job.…} cannot be used in a sweep, since a job must not depend on its place in the command. "
                "Sweep the key itself, as in -m seed=1,2,3, and refer to it as ${seed}."
            )
        is_local = settings.launcher["_target_"].endswith("BasicLauncher")
        launcher = None if is_local or not (jobs or self._is_sweep) else self._launch
        for outcome in start(self._config_for, jobs, [*self._typed, *self.swept], launcher):
            _print_outcome(outcome, shard=None if jobs else composed.shard)

    def _take_folder(self, composed: DictConfig, settings: Any) -> None:
        """Hydra's own keys for a folder mean the same as `out`, unless that is given too or the run moves there."""
        for key, folder in (("hydra.run.dir", settings.run.dir), ("hydra.sweep.dir", settings.sweep.dir)):
            if str(folder) != "." and not settings.job.chdir:
                if composed.out is None:
                    self._changes["out"] = str(folder)
                else:
                    log.warning("The results go in the folder that `out` names, and not in %s.", key)

    def _swept_in_file(self, settings: Any) -> dict[str, list[Any]]:
        """A study file may list swept values under hydra.sweeper.params. The command line takes precedence."""
        listed = (settings.sweeper.get("params") or {}) if self._is_sweep else {}
        overrides = prepared([f"{key}={values}" for key, values in listed.items()], None, self._folders, True)
        return {each.key_or_group: swept_values(each) for each in overrides if each.key_or_group not in self._typed}

    def _config_for(self, values: Values) -> Config:
        choices = self._file_choices(self._first_values | values)
        if choices not in self._templates:
            self._templates[choices] = Template(hydra.compose(PRIMARY_CONFIG, [*self._fixed, *choices]), self._changes)
        return self._templates[choices].resolve(
            {key: each for key, each in values.items() if not self._is_file(key, each)}
        )

    def _file_choices(self, values: Values) -> tuple[str, ...]:
        """The overrides for those of a job's values that choose files, since only Hydra can compose with them."""
        return tuple(
            override_for(key, value, self._folders) for key, value in values.items() if self._is_file(key, value)
        )

    def _is_file(self, key: str, value: object) -> bool:
        return chooses_files(key) and not isinstance(value, dict)

    def _launch(self, run_part: Callable[[int], JobOutcome], count: int, folder: Path) -> list[JobOutcome]:
        """Hand the jobs to Hydra's launcher, which needs to know no more of them than their numbers."""
        lines = [*self._fixed, *self._file_choices(self._first_values), "hydra.mode=MULTIRUN"]
        lines += ["hydra.sweeper.params=null", f"hydra.sweep.dir={composition.quote(str(folder))}"]
        lines.append(f"+job_number=choice({','.join(map(str, range(count)))})")
        with plain_launcher_errors(folder):
            task = LaunchedTask(partial(_call_with_number, run_part))
            batches = self._application.multirun(PRIMARY_CONFIG, task, lines)
            with redirect_stderr(io.StringIO()):  # Hydra prints a line of its own before it raises a job's error
                return [job.return_value for batch in batches for job in batch]


def _call_with_number(run_part: Callable[[int], JobOutcome], composed: DictConfig) -> JobOutcome:
    return run_part(composed.job_number)


def _print_outcome(outcome: Results | pd.DataFrame, shard: object) -> None:
    if isinstance(outcome, pd.DataFrame):
        _print_forecast(outcome)
    elif outcome.jobs:
        print(sweep_summary(outcome))
        for job in outcome.jobs:
            _check_success(job)
    elif shard is None or Folder(outcome.path).has_current_tables():
        print(headline(outcome))
        _check_success(outcome, Shard.from_config(shard))
    else:  # Only the last shard to end has tables. It would be slow for each of the others to compute them.
        _check_completed(outcome.path, Shard.from_config(shard))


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
