"""Study files and Hydra's composition of them with conf/ and with overrides.

Hydra reads only clean UTF-8 files with a package header, on its search path. So study files are read
here, and handed to it through its in-memory store.
"""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import InputError, unknown
from simstudy.files import decode
from simstudy.study.config.values import mapping

_PACKAGE = Path(__file__).parents[2]
# An installed package holds the two folders; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF, EXPERIMENTS = _ROOT / "conf", _ROOT / "experiments"
_SUFFIXES = (".yaml", ".yml")
# Stands for an object that OmegaConf cannot hold, while it resolves the rest.
_PLACEHOLDER = "\0object "


@cache
def defaults() -> dict[str, Any]:
    """The top-level keys of a study, each with the value that conf/config.yaml gives it."""
    config = yaml.safe_load((CONF / "config.yaml").read_bytes())
    return {key: value for key, value in config.items() if key not in ("defaults", "hydra")}


def keys() -> list[str]:
    return list(defaults())


def register(experiment: Any, folders: Sequence[Path] = (), _within: tuple[Path, ...] = ()) -> str:
    """Put a study, given by name or path, in Hydra's store, and return its name there."""
    path = _find(str(experiment), folders, _within)
    study = _read(path)
    parents = study.get("defaults", [])
    study["defaults"] = [
        register(entry, [path.parent], (*_within, path)) if isinstance(entry, str) and entry != "_self_" else entry
        for entry in (parents if isinstance(parents, list) else [parents])
    ]
    study["experiment"] = path.stem
    if path.parent != EXPERIMENTS:
        study.setdefault("pythonpath", str(path.parent).replace("${", "\\${"))
    name = path.stem if path.parent == EXPERIMENTS else f"file_{zlib.crc32(bytes(path)):08x}"
    with short_errors():
        ConfigStore.instance().store(group="experiment", name=name, node=study, package="_global_")
    return name


def compose(overrides: Sequence[str], folders: Sequence[Path] = ()) -> DictConfig:
    """Hydra's composition, which leaves any Hydra application around the caller as it was."""
    state = GlobalHydra.instance()
    outer, state.hydra = state.hydra, None
    search = [f"hydra.searchpath=[{','.join(quote(f'file://{folder}') for folder in folders)}]"] if folders else []
    try:
        with short_errors(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            return hydra.compose("config", [*overrides, *search])
    finally:
        GlobalHydra.instance().hydra = outer


def resolve(config: DictConfig, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    """The config as plain data, with the changes, which may hold any Python objects."""
    plain: Any = OmegaConf.to_container(config)
    objects: list[Any] = []
    with short_errors():
        merged = OmegaConf.create(_merged(plain, _set_aside(mapping("", changes or {}, keys()), objects)))
        result = _put_back(OmegaConf.to_container(merged, resolve=True, throw_on_missing=True), objects)
    return mapping("", result, keys())


def quote(text: str) -> str:
    """The text as one value in Hydra's override grammar."""
    return QuotedString(text, Quote.single).with_quotes()


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's long errors into one line."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        cause = error.__cause__ if not str(error) and error.__cause__ else error
        lines = [line.strip() for line in str(cause).split("\n\n")[0].splitlines()]
        kept = [line for line in lines if not line.startswith(("object_type", "reference_type", "See http"))]
        raise InputError("The config is not valid: " + "; ".join(kept).replace("full_key:", "in")) from error


def _find(experiment: str, folders: Sequence[Path], within: tuple[Path, ...]) -> Path:
    given = Path(experiment).expanduser()
    places = [place for folder in folders for place in (folder, folder / "experiment", folder / "experiments")]
    names = [experiment] if given.suffix.lower() in _SUFFIXES else [experiment + suffix for suffix in _SUFFIXES]
    candidates = [place / Path(name).expanduser() for place in (*places, EXPERIMENTS, Path()) for name in names]
    for path in ([given] if given.suffix and not within else []) + candidates:
        if path.is_file() and path.absolute() not in within:
            return path.absolute()
    if given.suffix or given.parent != Path():
        raise InputError(f"There is no study file {experiment}; check the path.")
    raise unknown("experiment", experiment, sorted(path.stem for path in EXPERIMENTS.glob("*.yaml")))


def _read(path: Path) -> dict[str, Any]:
    try:
        study = OmegaConf.to_container(OmegaConf.create(decode(path.read_bytes())))
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None) or error
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path.name}{where} is not valid YAML: {problem}. Check its indents and quotes.") from None
    except (OmegaConfBaseException, AssertionError, InputError) as error:
        raise InputError(f"{path.name} cannot be read as a study: {str(error).partition(chr(10))[0]}") from None
    if not study:
        raise InputError(f"{path.name} is empty; a study file needs at least one key, such as `replicates: 100`.")
    try:
        return mapping("", mapping("A study file", study), [*keys(), "defaults", "hydra"])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _set_aside(value: Any, objects: list[Any]) -> Any:
    if isinstance(value, dict):
        return {key: _set_aside(item, objects) for key, item in value.items()}
    if value is None or type(value) in (str, int, float, bool):
        return value
    objects.append(value.item() if getattr(value, "shape", None) == () else value)
    return f"{_PLACEHOLDER}{len(objects) - 1}"


def _put_back(value: Any, objects: list[Any]) -> Any:
    if isinstance(value, dict):
        return {key: _put_back(item, objects) for key, item in value.items()}
    if isinstance(value, list):
        return [_put_back(item, objects) for item in value]
    aside = isinstance(value, str) and value.startswith(_PLACEHOLDER)
    return objects[int(value.removeprefix(_PLACEHOLDER))] if aside else value


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new


resolved, explained, quoted = resolve, short_errors, quote  # former name
