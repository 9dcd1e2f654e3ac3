"""A folder's data files: finding those that are current, and adding new ones.

A data file is never changed. It is removed only when another file already holds all its results, or by
`simstudy drop`. So any number of processes can add to one folder at once, and a reader never sees half a result.
"""

import contextlib
import logging
import os
import re
import secrets
import time
import zlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Generic, NamedTuple, TypeVar

from simstudy.compat import folders as older_formats
from simstudy.errors import Stopped
from simstudy.files import read_shared, replacing, sync_folder
from simstudy.study.config.factors import Scenario, scenario_key
from simstudy.study.config.values import Json
from simstudy.study.store.data_files import DataFile, ReplicateSet, Retry
from simstudy.study.store.differences import for_hashing
from simstudy.study.store.record import FORMAT, Check, Component, Record, ResultKey, digest

log = logging.getLogger("simstudy")
Value = TypeVar("Value")
File = TypeVar("File", bound=DataFile)
DATA = "data"
DAMAGED = ".damaged"
_OUR_NAME = re.compile(r"[0-9a-f]{20}-[0-9a-f]+\.")
_NAME_WITH_CHECKSUM = re.compile(r"[0-9a-f]{20}-[0-9a-f]{12}([0-9a-f]{8})\.(parquet|tally|summary)")
_MAX_READS = 20  # while another process keeps replacing a file with one that includes it


class UsedFile(NamedTuple, Generic[File]):
    """A file, with the replicates that the tables take from it. No replicate of a key is taken from two files."""

    file: File
    replicates: ReplicateSet


class Store(ABC, Generic[File]):
    """The data files of one folder, as a record sees them. Each kind of study has a subclass for its own files."""

    suffixes: ClassVar[tuple[str, ...]]

    def __init__(self, folder: Path, record: Record) -> None:
        self.folder = folder
        self.written: set[Path] = set()  # by this run
        self._headers: dict[Path, File | None] = {}  # None for a damaged file
        self.use(record)

    @abstractmethod
    def components(self, key: ResultKey) -> list[Component]:
        """Return the components that produce the key's results."""

    @abstractmethod
    def inputs(self, key: ResultKey) -> Scenario:
        """Return the levels that the key's results depend on."""

    @abstractmethod
    def scoring_of(self, key: ResultKey) -> Json:
        """Return the settings that turn the key's stored results into its rows of the tables."""

    @abstractmethod
    def read_header(self, path: Path) -> File:
        """Read a file, and verify its checksum. Raises ValueError, KeyError or TypeError if it is damaged."""

    @abstractmethod
    def choose(self, files: list[File]) -> list[UsedFile[File]]:
        """Pick as many replicates as possible from the files of one key, and each replicate only once."""

    def baseline_of(self, key: ResultKey) -> ResultKey | None:
        """Return the results that the key's main measure is relative to, if it is."""
        return None

    def use(self, record: Record) -> None:
        """See the folder through another record from now on."""
        self.record = record
        self._shared = digest(for_hashing(record.shared))
        self._fingerprints: dict[ResultKey, str] = {}
        self._names_by_key: dict[ResultKey, list[str]] = {}
        self.refresh()

    def refresh(self) -> None:
        """List the folder again, since other processes may have written to it."""
        self._paths: dict[str, list[Path]] = defaultdict(list)
        for path in list_data_files(self.folder, self.suffixes):
            self._paths[path.name.partition("-")[0]].append(path)
        for old_name, path in older_formats.list_data_files(self.folder):
            self._paths[old_name].append(path)

    def fingerprint(self, key: ResultKey) -> str:
        """Return the hash of all that produces the key's results, but for the versions of libraries."""
        if key not in self._fingerprints:
            components = [component.fingerprint for component in self.components(key)]
            self._fingerprints[key] = digest([self._shared, components, scenario_key(self.inputs(key))])
        return self._fingerprints[key]

    def origin(self, key: ResultKey) -> str:
        """Return a hash of all that makes the key's rows. In two folders, it tells a shared result from another one."""
        baseline = self.baseline_of(key)
        fingerprints = [self.fingerprint(key), baseline and self.fingerprint(baseline)]
        return digest([fingerprints, self.scoring_of(key), self.record.requests[key].replicates])

    def gives_same_rows(self, earlier: "Store") -> bool:
        """Return whether each row that the folder has under an earlier record is the same under this one."""
        if self.record.basis() == earlier.record.basis():
            return True
        return all(
            key in self.record.requests
            and self.scoring_of(key) == earlier.scoring_of(key)
            and self.has_same_results(earlier, key)
            for key in earlier.record.requests
        )

    def has_same_results(self, earlier: "Store", key: ResultKey) -> bool:
        """The results of an older format get a new fingerprint when a run first meets them, but keep their files."""
        common_names = set(self._names(key)) & set(earlier._names(key))
        return self.fingerprint(key) in common_names or any(self._paths[name] for name in common_names)

    def libraries(self, key: ResultKey) -> dict[str, str]:
        return {name: version for each in self.components(key) for name, version in each.libraries.items()}

    def files(self, key: ResultKey) -> list[File]:
        """Return the key's current files."""
        return [file for file in self._matching_files(key) if self.check_of(key, file) in (None, Check.AGREES)]

    def has_files(self, key: ResultKey) -> bool:
        """Return whether any file is named after the key's results. No file is read for this."""
        return any(self._paths[name] for name in self._names(key))

    def used_files(self, key: ResultKey) -> list[UsedFile[File]]:
        return self.choose(self.files(key))

    def stored(self, key: ResultKey) -> ReplicateSet:
        """Return the replicates that the tables have for the key, failed ones included."""
        return ReplicateSet.union(used.replicates for used in self.used_files(key))

    def due_for_retry(self, key: ResultKey, timeout: float | None) -> list[Retry]:
        """Return what earlier runs stored as failed, and a run with this `timeout` should try again."""
        due = []
        for file, replicates in self.used_files(key):
            for retry in file.retries:
                if retry.is_due(timeout) and file.path not in self.written and retry.replicates & replicates:
                    due.append(retry._replace(replicates=retry.replicates & replicates))
        return due

    def read(self, read_files: Callable[[], Value]) -> Value:
        """Call a function that reads data files, and call it again if another process has just replaced one."""
        for _ in range(_MAX_READS):
            try:
                return read_files()
            except FileNotFoundError:
                self.refresh()
        raise Stopped(f"Something else keeps changing {self.folder}.")

    def check_name(self, key: ResultKey, file: DataFile) -> str | None:
        """Name the check that the file needs because other versions of libraries made it. None if it needs none."""
        components = self.components(key)
        then = older_formats.libraries_of(file, components) if file.format < FORMAT else file.libraries
        now = self.libraries(key)
        if then == now:
            return None
        # The name is the same in both directions, so going back to the earlier versions needs no second check.
        return digest([self.fingerprint(key), sorted([digest(then), digest(now)])])

    def check_of(self, key: ResultKey, file: DataFile) -> Check | None:
        name = self.check_name(key, file)
        return None if name is None else self.record.checks.get(name)

    def unchecked_files(self, key: ResultKey) -> list[File]:
        """Return the key's files that need a check of which the outcome is not known."""
        needing = [file for file in self._matching_files(key) if self.check_name(key, file)]
        return [file for file in needing if self.check_of(key, file) in (None, Check.PENDING)]

    def outdated_files(self) -> list[File]:
        """Return the files that no row of the tables can use. Those that only await a check are not among them."""
        in_use = set()
        for key in self.record.requests:
            in_use |= {file.path for file in self._matching_files(key) if self.check_of(key, file) is not Check.DIFFERS}
        others = [path for paths in self._paths.values() for path in paths if path not in in_use]
        outdated = []
        for path in others:
            with contextlib.suppress(FileNotFoundError):
                outdated.append(self._header(path))
        return [file for file in outdated if file is not None]

    def new_file(
        self, key: ResultKey, replicates: ReplicateSet, failures: int, retries: Iterable[Retry], seconds: float | None
    ) -> DataFile:
        """Return the header of a file that is about to be written. `write` gives the file its name."""
        fingerprint, libraries = self.fingerprint(key), self.libraries(key)
        return DataFile(
            Path(), key, fingerprint, libraries, replicates, failures, tuple(retries), time.time_ns(), seconds=seconds
        )

    def write(self, file: File, suffix: str, contents: bytes) -> File:
        """Write a new file, and set aside any damaged one that it stands in for.

        Its name has a random part, so that no other process will use it, and ends with a checksum of the whole file.
        """
        name = f"{file.fingerprint}-{secrets.token_hex(6)}{zlib.crc32(contents):08x}{suffix}"
        file = replace(file, path=self.folder / DATA / name)
        file.path.parent.mkdir(exist_ok=True)
        with replacing(file.path) as partial:
            partial.write_bytes(contents)
        self.written.add(file.path)
        self._headers[file.path] = file
        self._paths[file.fingerprint].append(file.path)
        for name in self._names(file.key):
            for path in [path for path in self._paths[name] if self._headers.get(path, file) is None]:
                self._paths[name].remove(path)
                with contextlib.suppress(OSError):
                    path.replace(path.with_name(path.name + DAMAGED))
        return file

    def damaged_files(self) -> list[Path]:
        return [path for paths in self._paths.values() for path in paths if self._header(path) is None]

    def remove_superseded(self, superseded: list[tuple[ResultKey, File]]) -> None:
        """Remove files whose every result is now in another file, once that file is safely on the disk."""
        if superseded:
            sync_folder(self.folder / DATA)
        for key, file in superseded:
            for name in self._names(key):
                if file.path in self._paths[name]:
                    self._paths[name].remove(file.path)
            self._headers.pop(file.path, None)
            # Windows cannot remove a file that is being read. That does no harm, since no replicate counts twice.
            with contextlib.suppress(FileNotFoundError, PermissionError):
                file.path.unlink()

    def may_absorb(self, file: DataFile) -> bool:
        """Return whether this run may put the file's results into a larger file. A shard leaves others' files alone."""
        return file.path in self.written or not self.record.shards

    def _names(self, key: ResultKey) -> list[str]:
        """Return the names under which the key's results may be filed."""
        if key not in self._names_by_key:
            names: list[str | None] = []
            for each in (key, *older_formats.long_forms(self.record, key)):
                names += [self.fingerprint(each), older_formats.old_name(self.record.kind, each, self.components(each))]
            self._names_by_key[key] = [name for name in names if name is not None]
        return self._names_by_key[key]

    def _matching_files(self, key: ResultKey) -> list[File]:
        def read_headers() -> list[File | None]:
            return [self._header(path) for name in self._names(key) for path in self._paths[name]]

        return [file for file in self.read(read_headers) if file is not None]

    def _header(self, path: Path) -> File | None:
        if path not in self._headers:
            try:
                self._headers[path] = self.read_header(path)
            except (ValueError, KeyError, TypeError):
                log.warning("%s is damaged, so it is left out; a run recomputes it.", path)
                self._headers[path] = None
        return self._headers[path]


def read_data_file(path: Path) -> bytes:
    """Return a data file's contents. Raises ValueError if they do not have the checksum that its name gives."""
    contents = read_shared(path)
    named = _NAME_WITH_CHECKSUM.fullmatch(path.name)
    if named and int(named[1], 16) != zlib.crc32(contents):
        raise ValueError(f"{path} is damaged: its checksum differs")
    return contents


def list_data_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    """Return the files in data/ that have these suffixes, in order.

    A file that is still being written is left out, and so is any file that is not named as ours are.
    """
    try:
        names = sorted(entry.name for entry in os.scandir(folder / DATA))
    except (FileNotFoundError, NotADirectoryError):
        return []
    return [folder / DATA / name for name in names if name.endswith(suffixes) and _OUR_NAME.match(name)]
