"""repeat.yaml, the study file that repeats a results folder, and its key `further_runs`.

A folder may have been made by several runs. The file has every key of the first run. Under `further_runs` it lists the
keys in which each later run differed from the first.
"""

import os
from contextlib import suppress
from pathlib import Path

import yaml

from simstudy.errors import InputError
from simstudy.results.stored import StoredResults
from simstudy.study.config.settings import as_names
from simstudy.study.config.values import Config, mapping

REPEAT_FILE = "repeat.yaml"
# These keys change no number, so they are left to the run that repeats the folder.
_KEYS_OF_ONE_RUN = ("experiment", "workers", "backend", "address", "out", "rerun", "dry_run", "shard", "further_runs")


def repeating_study(results: StoredResults) -> str:
    """The text of a study file that makes all of the folder's current rows."""
    runs: list[Config] = []
    # The latest run may have added no rows, but its baseline, measures and report are those of the folder.
    for config in [*results.runs, results.config]:
        run = {key: value for key, value in config.items() if key not in _KEYS_OF_ONE_RUN}
        run["pythonpath"] = _relative_folders(run.get("pythonpath"), results.path)
        runs = [earlier for earlier in runs if earlier != run] + [run]
    first, *later = runs
    study = {**first, "pythonpath": list(dict.fromkeys(folder for run in runs for folder in run["pythonpath"]))}
    if later:
        study["further_runs"] = [_differences(run, first) for run in later]
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.dump(study, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None))


def split_runs(config: Config) -> list[Config]:
    """The config of each run that a study asks for: its own, and then one for each entry of `further_runs`."""
    further = config["further_runs"] or []
    if not isinstance(further, list):
        raise InputError(f"further_runs must be a list, with the keys that differ in each run; got {further!r}.")
    first = {**config, "further_runs": []}
    allowed = [key for key in first if key not in _KEYS_OF_ONE_RUN]
    return [first, *(first | mapping("further_runs", changes, allowed) for changes in further)]


def _relative_folders(pythonpath: object, folder: Path) -> list[str]:
    """The study file's own folder comes first, so that a copy of the file uses the code that is copied beside it."""
    paths = ["."]
    for given in as_names("pythonpath", pythonpath):
        with suppress(ValueError):  # on Windows, it may be on another drive
            paths.append(Path(os.path.relpath(given, folder) if Path(given).is_absolute() else given).as_posix())
    return list(dict.fromkeys(paths))


def _differences(run: Config, first: Config) -> Config:
    return {
        key: value for key, value in run.items() if key != "pythonpath" and (key not in first or first[key] != value)
    }
