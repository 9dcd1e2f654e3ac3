"""Setting a study up again from what its folder has recorded. This imports the study's code."""

from collections.abc import Iterator

from simstudy.errors import InputError
from simstudy.study.base import Study
from simstudy.study.config.composition import defaults
from simstudy.study.config.settings import as_names
from simstudy.study.config.values import Config
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.kinds import read_study
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import ResultKey
from simstudy.study.usercode.loading import importable

_NOT_REPEATED: dict[str, object] = {"rerun": [], "shard": None, "dry_run": False, "further_runs": []}
_ON_THIS_MACHINE = {"workers": None, "backend": "auto", "address": None}


def recorded_configs(folder: Folder) -> Iterator[Config]:
    """Yield the configs of the folder's runs, the latest first, as they must be given on this machine."""
    record = folder.record
    configs = [record.config, *(config for config in reversed(record.runs.values()) if config != record.config)]
    for config in configs:
        given = as_names("pythonpath", config.get("pythonpath"))
        places = [str((folder.path / place).resolve()) for place in given]
        today = defaults() | config | _NOT_REPEATED | _ON_THIS_MACHINE
        if config.get("backend") == "threading":  # The study may not work in another process.
            today["backend"] = "threading"
        if "generate" in config and "monte_carlo_errors" not in config:
            today["monte_carlo_errors"] = Scoring.from_record(record.scoring).monte_carlo_errors
        yield today | {"out": str(folder.path), "pythonpath": [*places, *given]}


def study_behind(key: ResultKey, folder: Folder, known: Study | None) -> Study:
    """Return a study that has the code which made the key's results. `known` is tried before the recorded ones."""
    if known is not None and known.can_repeat(key):
        return known
    problem = f"the code of {key.method!r} or of its data has changed"
    for config in recorded_configs(folder):
        try:
            with importable(config["pythonpath"]):
                study = read_study(config)
                update = study.add_to(folder)
        except InputError as error:
            problem = str(error).rstrip(".")
            continue
        before = study.kind.store_class(folder.path, update.before)
        if study.can_repeat(key) and study.store.has_same_results(before, key):
            return study
    raise InputError(f"This cannot be computed from the folder alone ({problem}). Use the Results that `run` returns.")
