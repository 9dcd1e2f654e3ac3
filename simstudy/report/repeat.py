"""repeat.yaml, the study file that repeats a results folder, and its key `further_runs`.

A folder may have been made by several runs. The file has every key of the first run. Under `further_runs` it lists the
keys in which each later run differed from the first.
"""

import yaml

from simstudy.errors import InputError
from simstudy.results.stored import StoredResults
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
        runs = [earlier for earlier in runs if earlier != run] + [run]
    first, *later = runs
    study = dict(first)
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


def _differences(run: Config, first: Config) -> Config:
    return {key: value for key, value in run.items() if key not in first or first[key] != value}
