"""Composing a study's config with Hydra, from conf/, a study file and overrides.

Hydra reads only clean UTF-8 files that have a package header and lie on its search path. So this package reads study
files itself, and hands them to Hydra through Hydra's in-memory store.
"""

import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import InputError
from simstudy.study.config.study_files import CONF, EXPERIMENTS, defaults, find_study, read_study_file
from simstudy.study.config.values import mapping

PRIMARY_CONFIG = "config"
# This text, followed by a number, stands for a Python object while OmegaConf resolves the rest of the config.
_PLACEHOLDER = "\0object "


def keys() -> list[str]:
    """The top-level keys of a study."""
    return list(defaults())


def register(experiment: Any, folders: Sequence[Path] = (), including: tuple[Path, ...] = ()) -> str:
    """Put a study, given by name or path, in Hydra's store together with those it builds on. Returns its name there."""
    path = find_study(str(experiment), folders, including)
    study = read_study_file(path)
    parents = study.get("defaults", [])
    study["defaults"] = [
        register(entry, [path.parent], (*including, path)) if isinstance(entry, str) and entry != "_self_" else entry
        for entry in (parents if isinstance(parents, list) else [parents])
    ]
    study["experiment"] = path.stem
    if isinstance(study.get("measures"), list):  # Hydra merges only a mapping with further measures
        entries = [entry if isinstance(entry, dict) else {str(entry): True} for entry in study["measures"]]
        study["measures"] = {name: value for entry in entries for name, value in entry.items()}
    if path.parent == EXPERIMENTS:
        name = path.stem
    else:
        name = f"file_{zlib.crc32(bytes(path)):08x}"
        study["pythonpath"] = _search_path_of(path, study.get("pythonpath", "."))
    with short_errors():
        ConfigStore.instance().store(group="experiment", name=name, node=study, package="_global_")
    return name


def is_registered(name: object) -> bool:
    return f"{name}.yaml" in ConfigStore.instance().repo.get("experiment", {})


def _search_path_of(study_file: Path, given: Any) -> Any:
    """A relative folder under `pythonpath` is looked for beside the study file, and then in the current folder."""
    if given is None:
        return None
    folders = []
    for folder in given if isinstance(given, list) else [given]:
        if str(folder).startswith(("~", "${")) or Path(str(folder)).is_absolute():
            folders.append(folder)
        else:
            folders.append(os.path.normpath(study_file.parent / str(folder)).replace("${", "\\${"))
            folders += [folder] if folder != "." else []
    return folders[0] if len(folders) == 1 else folders


@contextmanager
def hydra_application() -> Iterator[Any]:
    """Hydra's application object for conf/. Any Hydra application around the caller is left as it was."""
    state = GlobalHydra.instance()
    outer, state.hydra = state.hydra, None
    try:
        with short_errors(), hydra.initialize_config_dir(str(CONF), job_name="simstudy", version_base="1.3"):
            yield GlobalHydra.instance().hydra
    finally:
        GlobalHydra.instance().hydra = outer


def search_overrides(folders: Sequence[Path]) -> list[str]:
    """The overrides that make Hydra look for configs in these folders too."""
    if not folders:
        return []
    places = ",".join(quote(f"file://{folder}") for folder in folders)
    return [f"hydra.searchpath=[{places}]"]


def compose(overrides: Sequence[str], folders: Sequence[Path] = ()) -> DictConfig:
    """The defaults of conf/ with these overrides, one of which may choose a registered experiment."""
    with hydra_application():
        return hydra.compose(PRIMARY_CONFIG, [*overrides, *search_overrides(folders)])


def compose_experiment(experiment: str | PathLike[str] | None) -> DictConfig:
    """The config of a study that is given by its name or its path, or without one the defaults of conf/."""
    return _default_config() if experiment is None else compose([f"experiment={register(experiment)}"])


@cache
def _default_config() -> DictConfig:
    """Composing takes longer than a small study, so this is done once. `resolve` works on a copy."""
    return compose([])


def may_set_hydra_keys(overrides: Sequence[str]) -> bool:
    """Whether these overrides, or a registered study, might change Hydra's own settings, such as its mode."""
    studies = ConfigStore.instance().repo.get("experiment", {}).values()
    return any("hydra" in override for override in overrides) or any("hydra" in study.node for study in studies)


class Template:
    """A config whose interpolations are not yet resolved, so that each job of a sweep can fill in its own values."""

    def __init__(self, config: DictConfig, changes: dict[str, Any] | None = None) -> None:
        """The changes replace the config's keys, and may hold any objects."""
        self._objects: list[Any] = []
        changes = _replace_objects(mapping("", changes or {}, keys()), self._objects)
        self._plain = _merge(OmegaConf.to_container(config), changes)
        self._resolved_once: dict[str, Any] = defaultdict(
            dict
        )  # OmegaConf's cache, so that ${now:…} is one time for all jobs

    def resolve(self, values: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the config as plain data, with these values of dotted keys such as factors.n."""
        plain = self._plain
        for key, value in (values or {}).items():
            mapping("", {key.partition(".")[0]: value}, keys())
            plain = _with_value(plain, key.split("."), _replace_objects(value, self._objects, in_lists=True), key)
        with short_errors():
            config = OmegaConf.create(plain)
            OmegaConf.set_cache(config, self._resolved_once)
            result = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        self._resolved_once = OmegaConf.get_cache(config)
        return mapping("", _restore_objects(result, self._objects), keys())

    def sweep(self) -> Any:
        """Return the key `sweep`, which must be known before the other keys can be resolved."""
        return _restore_objects(self._plain["sweep"], self._objects)


def resolve(config: DictConfig, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    """The config as plain data with its interpolations resolved, after the changes, which may hold any objects."""
    return Template(config, changes).resolve()


def quote(text: str) -> str:
    """The text as one value in Hydra's override grammar."""
    return QuotedString(text, Quote.single).with_quotes()


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's long errors into an `InputError` of one line."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        cause = error.__cause__ if not str(error) and error.__cause__ else error
        if clash := re.match(r"Error merging override \+*(([^=]*)=.*)", str(error)):
            raise InputError(
                f"{clash[1]}: a list cannot replace a mapping, nor a mapping a list. Write it in the form that the "
                f"study uses for {clash[2]}, or edit the study's file."
            ) from error
        lines = [line.strip() for line in str(cause).split("\n\n")[0].splitlines()]
        kept = [line for line in lines if not line.startswith(("object_type", "reference_type", "See http"))]
        raise InputError("The config is not valid: " + "; ".join(kept).replace("full_key:", "in")) from error


def _replace_objects(value: Any, objects: list[Any], in_lists: bool = False) -> Any:
    """The value with a placeholder for each object that OmegaConf cannot hold. The objects are added to the list."""
    if isinstance(value, dict):
        return {key: _replace_objects(item, objects, in_lists) for key, item in value.items()}
    if in_lists and isinstance(value, list):
        return [_replace_objects(item, objects, in_lists) for item in value]
    if value is None or type(value) in (str, int, float, bool):
        return value
    is_numpy_scalar = getattr(value, "shape", None) == ()
    objects.append(value.item() if is_numpy_scalar else value)
    return f"{_PLACEHOLDER}{len(objects) - 1}"


def _restore_objects(value: Any, objects: list[Any]) -> Any:
    if isinstance(value, dict):
        return {key: _restore_objects(item, objects) for key, item in value.items()}
    if isinstance(value, list):
        return [_restore_objects(item, objects) for item in value]
    if isinstance(value, str) and value.startswith(_PLACEHOLDER):
        return objects[int(value.removeprefix(_PLACEHOLDER))]
    return value


def _with_value(config: Any, path: list[str], value: Any, key: str) -> Any:
    """Return a copy of the config with the value at the end of the path, as an override of Hydra would set it."""
    if not path:
        return _merge(config, value)
    first, *rest = path
    if isinstance(config, list) and first.isdecimal() and int(first) < len(config):
        return [_with_value(item, rest, value, key) if i == int(first) else item for i, item in enumerate(config)]
    if isinstance(config, list) or (isinstance(config, str) and config.startswith(_PLACEHOLDER)):
        raise InputError(f"{key} cannot be set, since what holds {first!r} is not a mapping; write that as one.")
    config = config if isinstance(config, dict) else {}
    return config | {first: _with_value(config.get(first), rest, value, key)}


def _merge(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merge(old.get(key), value) for key, value in new.items()}
    return new
