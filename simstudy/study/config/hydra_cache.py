"""A config loader for Hydra that parses and merges the files of conf/ once in a process.

Hydra composes each job of a sweep several times, and starts from the YAML text every time. That takes longer than a
small job does. Only what comes with this package or with Hydra is kept here, and it is forgotten if conf/ is edited.
A user's files are always read again.
Configs are kept as pickles, because Hydra changes the ones that it is given, and unpickling is the quickest way to copy
one. These classes extend Hydra's internal ones, which is one reason why pyproject.toml limits Hydra's version.
"""

import copy
import pickle
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.default_element import ResultDefault
from hydra.core.object_type import ObjectType
from hydra.errors import ConfigCompositionException
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

_INSTALLED = ("hydra", "main")  # Hydra's names for the sources of its own files and of conf/
_PARSED: dict[str, bytes] = {}
_MERGED: dict[tuple, bytes] = {}
_CONF_FILES: dict[Path, bytes] = {}  # as they were when those two were filled


class CachingLoader(ConfigLoaderImpl):
    """Gives the same configs as Hydra's own loader."""

    def __init__(self, config_search_path: ConfigSearchPath, conf: Path) -> None:
        super().__init__(config_search_path)
        _forget_if_edited(conf)
        self.repository = _CachingRepository(config_search_path)

    def _compose_config_from_defaults_list(self, defaults: list[ResultDefault], repo: IConfigRepository) -> DictConfig:
        has_users_folders = len(repo.get_sources()) > len(self.get_sources())
        if has_users_folders:
            return super()._compose_config_from_defaults_list(defaults, repo)

        before_study = list(takewhile(lambda entry: not str(entry.config_path).startswith("experiment/"), defaults))
        key = tuple((entry.config_path, entry.package) for entry in before_study)
        if key in _MERGED:
            config = pickle.loads(_MERGED[key])
        else:
            config = super()._compose_config_from_defaults_list(before_study, repo)
            with suppress(pickle.PicklingError):  # a launcher's settings may be of a class that Hydra has loaded twice
                _MERGED[key] = pickle.dumps(config)
        for entry in defaults[len(before_study) :]:
            loaded = self._load_single_config(entry, repo)
            try:
                config.merge_with(loaded.config)
            except OmegaConfBaseException as error:
                message = f"In '{entry.config_path}': {type(error).__name__} raised while composing config:\n{error}"
                raise ConfigCompositionException(message) from error
        return config


class _CachingRepository(ConfigRepository):
    def __deepcopy__(self, memo: dict) -> "_CachingRepository":
        """Hydra copies the repository only to give it other sources. A deep copy would include every stored study."""
        return copy.copy(self)

    def load_config(self, config_path: str) -> ConfigResult | None:
        if config_path not in _PARSED:
            source = self._find_object_source(config_path, ObjectType.CONFIG)
            if source is None or source.provider not in _INSTALLED:
                return super().load_config(config_path)
            _PARSED[config_path] = pickle.dumps(super().load_config(config_path))
        return pickle.loads(_PARSED[config_path])


def _forget_if_edited(conf: Path) -> None:
    files = {path: path.read_bytes() for path in conf.rglob("*.yaml")}
    if files != _CONF_FILES:
        _PARSED.clear()
        _MERGED.clear()
        _CONF_FILES.clear()
        _CONF_FILES.update(files)
