"""repeat.yaml, the study file that repeats a results folder."""

import yaml

from simstudy.study.results import StoredResults

REPEAT_FILE = "repeat.yaml"
_KEYS_OF_ONE_RUN = ("experiment", "workers", "backend", "address", "out", "rerun", "dry_run")


def repeating_study(results: StoredResults) -> str:
    """A study file with every key of the latest run, except those that change no number."""
    config = {key: value for key, value in results.config.items() if key not in _KEYS_OF_ONE_RUN}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.dump(config, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None))
