"""Hand a study or a sweep to Hydra, once every job of it has been checked."""

import argparse
import os
import sys
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import quote

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from simstudy.cli.overrides import prepared
from simstudy.errors import InputError, NoResult
from simstudy.publishing import headline
from simstudy.report.results import Results
from simstudy.study.config import composition
from simstudy.study.config.settings import output_folder
from simstudy.study.status import never_succeeded
from simstudy.study.usercode.loading import importable
from simstudy.workflow import checked, dry_run, report_sweep, run_config


def launch(options: argparse.Namespace, experiment: str | None) -> None:
    folders = [options.config_dir.expanduser().absolute()] if options.config_dir else []
    if folders and not folders[0].is_dir():
        raise InputError(f"--config-dir: {folders[0]} is not a folder.")
    overrides = prepared(
        [*options.overrides, *["dry_run=true"] * options.dry_run], experiment, folders, options.multirun
    )
    lines = [str(override.input_line) for override in overrides]
    flags = [f"--{name}={value}" for name in ("cfg", "package", "info") if (value := getattr(options, name))]
    flags += ["--resolve"] * options.resolve + [f"--config-dir={folder}" for folder in folders]
    swept = [override.key_or_group for override in overrides if override.is_sweep_override()]
    root, settings = None, None
    if options.multirun and not (options.cfg or options.info):
        root, settings = _check_sweep(overrides, swept, folders)
        if settings["dry_run"]:
            return
        flags, lines = [*flags, "--multirun"], [f"hydra.sweep.dir={composition.quote(str(root))}", *lines]

    failures: list[Exception] = []

    def job(config: DictConfig) -> None:
        if options.multirun:
            return _job(config, swept)
        try:
            _job(config, None)
        except Exception as error:  # kept from Hydra, which would put a line of its own before the message
            failures.append(error)

    # With this variable set, Hydra raises errors instead of printing their tracebacks.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv = ["simstudy", *flags, *lines]
    with composition.short_errors():
        hydra.main(str(composition.CONF), "config", "1.3")(job)()
    if failures:
        raise failures[0]
    if root and settings:
        with importable(settings["pythonpath"]):
            results = report_sweep(root, settings["report"])
        print(f"Report of the whole sweep: {root / 'report.html'}")
        for each in results.jobs:
            _check_success(each)


def _job(config: DictConfig, swept: list[str] | None) -> None:
    if swept is not None:
        swept = swept + [key.lstrip("+") for key in HydraConfig.get().sweeper.get("params") or {}]
    settings, values = _settings(config, swept)
    if settings["dry_run"] is True:
        return _forecast(settings)
    results = run_config(settings, values)
    print(headline(results))
    if swept is None:
        _check_success(results)


def _forecast(settings: dict[str, Any]) -> None:
    table = dry_run(settings)
    if len(table):
        print(table.fillna("").to_string(index=False, float_format="{:.3g}".format))


def _check_success(results: Results) -> None:
    if names := never_succeeded(results):
        failures = results.path / "failures.csv"
        raise NoResult(f"{', '.join(map(repr, names))} failed on every sample; {failures} says why.")


def _settings(config: DictConfig, swept: list[str] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """A job's config and its swept values. In a sweep they name its folder, so other keys may change on resuming."""
    settings = composition.resolve(config)
    if swept is None:
        return settings, {}
    selected = {key: OmegaConf.select(config, key) for key in swept}
    values = {
        key: OmegaConf.to_container(value) if OmegaConf.is_config(value) else value for key, value in selected.items()
    }
    name = quote(",".join(f"{key}={value}".replace(", ", ",") for key, value in values.items()), safe="=,[]+") or "job"
    root = output_folder(settings | ({"experiment": "sweep"} if "experiment" in swept else {}))
    return settings | {"out": str(root / name)}, values


def _check_sweep(overrides: list[Override], swept: list[str], folders: list[Path]) -> tuple[Path, dict[str, Any]]:
    """Check every job before any starts, or forecast it in a dry run. Returns the sweep's folder and a job's config."""
    choices = [
        [f"{each.get_key_element()}={value}" for value in each.sweep_string_iterator()]
        if each.is_sweep_override()
        else [str(each.input_line)]
        for each in overrides
    ]
    outs = []
    for lines in product(*choices):
        settings, _ = _settings(composition.compose(lines, folders), swept)
        if settings["dry_run"] is True:
            _forecast(settings)
        with checked(settings) as found:
            outs.append(found.study.settings.out)
    if len(set(outs)) < len(outs):
        raise InputError(
            "Two jobs of the sweep have the same values, so they would share a folder; drop or rename one."
        )
    if (outs[0].parent / "study.json").exists():
        raise InputError(f"{outs[0].parent} holds a single study; give the sweep another folder with out=.")
    return outs[0].parent, settings
