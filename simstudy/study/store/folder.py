"""A results folder: reading and saving its record, and knowing whether its tables are up to date.

The record is saved twice: as study.json, and under a name of its own in data/. The second copy lets study.json be
rebuilt. It also lets several processes, or two folders that were copied together, each leave a record: whoever reads
the folder next merges them.
"""

import contextlib
import json
import secrets
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

from simstudy.compat import folders as older_formats
from simstudy.errors import InputError
from simstudy.files import PARTIAL, checksum, read_shared, write_text
from simstudy.study.config.values import Json
from simstudy.study.store.changes import UnrelatedStudy, refuse
from simstudy.study.store.differences import differences
from simstudy.study.store.lock import locked
from simstudy.study.store.record import FORMAT, Record, digest, merge_records
from simstudy.study.store.store import DATA, list_data_files
from simstudy.study.store.table_files import table_file
from simstudy.version import __version__

RECORD = "study.json"
_RECORD_COPY = ".record.json"
_TABLES_NOTE = "tables.json"
_RESULT_SUFFIXES = (".parquet", ".tally", ".summary", ".paired")
_OUR_FILES = (
    *("summary.csv", "curves.parquet", "pointwise.parquet", "tallies"),
    *("performance.csv", "estimates.parquet", "replicates"),
    *("report.html", "figure1.png", "table1.csv"),
)
_ABANDONED_AFTER = 3600  # seconds, for a half-written file that a shard may still be writing
_MAX_READS = 20


@dataclass(frozen=True)
class _SavedRecord:
    name: str  # it starts with the time, so that names sort from the oldest to the newest
    replaces: list[str]  # the names of the records that this one includes
    record: Record


class Folder:
    """The folder of one study. Every file is replaced whole, so a run may die at any moment.

    Nothing in a folder is ever executed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.needs_saving = False  # True if study.json is not the whole record, for example because it was lost
        self._record: Record | None = None
        self._read_names: list[str] = []  # of the saved records that `_record` includes
        self._old_tables_are_current = False
        self.reload()

    @property
    def record(self) -> Record:
        if self._record is None:
            raise InputError(f"{self.path} has lost its record. Run the study again, and it finds the stored results.")
        return self._record

    @property
    def is_new(self) -> bool:
        return self._record is None

    @property
    def is_older_format(self) -> bool:
        """Whether no run of this release has saved the record yet."""
        return self._read_names == [older_formats.RECORD_NAME] and not self._has_been_migrated_since()

    @property
    def has_only_tables(self) -> bool:
        """Whether the folder was shared without its data files."""
        return not any((self.path / place).exists() for place in (DATA, *older_formats.FOLDERS))

    def _has_been_migrated_since(self) -> bool:
        return bool(list_data_files(self.path, (_RECORD_COPY,)))

    def reload(self) -> None:
        """Read the record from the disk again."""
        if self.path.is_file():
            raise InputError(f"{self.path} is a file; give a folder.")
        saved = self._read_records()
        self._read_names = [each.name for each in saved]
        replaced = {name for each in saved for name in each.replaces}
        records = [each.record for each in saved if each.name not in replaced]
        for record in records[1:]:
            self.refuse_another_study(records[0], record)
        self._record = older_formats.round_levels(reduce(merge_records, records)) if records else None

    def refuse_another_study(self, ours: Record, theirs: Record) -> None:
        """Refuse to merge two records unless they are of one study."""
        first, second = ({"kind": each.kind, "factors": sorted(each.factors), **each.shared} for each in (ours, theirs))
        refuse(self.path, [line for name in first for line in differences(name, first[name], second.get(name))])

    def save(self, record: Record) -> None:
        name = f"{time.time_ns():020d}-{secrets.token_hex(4)}"
        stored = record.to_json() | {"name": name, "replaces": self._read_names}
        text = (
            "{\n" + ",\n".join(f' "{key}": {json.dumps(stored[key], ensure_ascii=False)}' for key in stored) + "\n}\n"
        )
        (self.path / DATA).mkdir(parents=True, exist_ok=True)
        # study.json comes first, since its format number is what keeps an older release out of the folder.
        write_text(self.path / RECORD, text)
        write_text(self._copy_path(name), text)
        for replaced in self._read_names:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                self._copy_path(replaced).unlink()
        self._record = record
        self._read_names = [name]
        self.needs_saving = False

    def add_contributor(self, versions: dict[str, str]) -> None:
        """Record the software that is about to store results."""
        if versions not in self.record.contributors:
            self.save(replace(self.record, contributors=[*self.record.contributors, versions]))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only process that writes the tables and the report. Shards may still add data files."""
        self.path.mkdir(parents=True, exist_ok=True)
        with locked(self.path):
            self.reload()
            self._remove_half_written_files()
            yield

    def data_files(self) -> list[Path]:
        """Return every file of results, current or not."""
        return list_data_files(self.path, _RESULT_SUFFIXES) + older_formats.old_files(self.path, _RESULT_SUFFIXES)

    def state(self) -> str:
        """Return a hash of all that the tables are made from. Data files never change, so their names are enough."""
        return digest([*self.record.basis(), [path.name for path in self.data_files()]])

    def has_current_tables(self, names: Iterable[str] = (), state: str | None = None) -> bool:
        """Return whether the tables were made from the folder's `state`, and whether these ones are as written."""
        if self.has_only_tables or self.is_older_format:
            return self._old_tables_are_current or not self.is_older_format
        note = self.tables_note()
        if note.get("state") != (state or self.state()):
            return False
        if "checksums" not in note:
            # Release 1.2.0 kept no checksums. Its tables are made again, unless that would lose their own measures.
            return bool(self.record.scoring.get("measures"))
        return all(note["checksums"].get(name) == checksum(table_file(self.path, name)) for name in names)

    @property
    def is_finished(self) -> bool:
        """Whether the latest run came to its end, with all the replicates that were asked for."""
        if self.has_only_tables or self.is_older_format:
            return self.has_current_tables()
        note = self.tables_note()
        return note.get("state") == self.state() and bool(note.get("complete", True))

    def tables_note(self) -> dict[str, Json]:
        """Return what was noted when the tables were last written."""
        try:
            return dict(json.loads((self.path / DATA / _TABLES_NOTE).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def note_tables(self, state: str, names: Iterable[str], is_complete: bool) -> None:
        """Note what these tables were made from, and whether they have all the replicates that were asked for."""
        checksums = {name: checksum(table_file(self.path, name)) for name in names}
        note = {"state": state, "checksums": checksums, "complete": is_complete, "version": __version__}
        if not self.is_older_format:
            write_text(self.path / DATA / _TABLES_NOTE, json.dumps(note))

    def forget_tables(self) -> None:
        """Let no reader trust the tables from now on."""
        (self.path / DATA / _TABLES_NOTE).unlink(missing_ok=True)

    def _copy_path(self, name: str) -> Path:
        return self.path / DATA / f"{name}{_RECORD_COPY}"

    def _read_records(self) -> list[_SavedRecord]:
        """Return study.json and the copies in data/ that differ from it, oldest first."""
        main = self._read_record(self.path / RECORD)
        saved = {main.name: main} if main else {}
        for _ in range(_MAX_READS):
            copies = list_data_files(self.path, (_RECORD_COPY,))
            for path in copies:
                if path.name.removesuffix(_RECORD_COPY) not in saved and (copy := self._read_record(path)):
                    saved[copy.name] = copy
            if all(path.exists() for path in copies):
                break  # otherwise another process has just replaced its record, and the new one must be found
        self.needs_saving = main is None or copies != [self._copy_path(main.name)]
        if not saved:
            self._refuse_unless_unused()
        return [saved[name] for name in sorted(saved)]

    def _read_record(self, path: Path) -> _SavedRecord | None:
        """Return None if the file is missing or damaged."""
        try:
            stored = json.loads(read_shared(path))
            if stored["format"] < FORMAT:
                self._old_tables_are_current = stored["tabulated"]
                return _SavedRecord(older_formats.RECORD_NAME, [], older_formats.migrate(stored, self.path))
            if stored["format"] == FORMAT:
                return _SavedRecord(stored["name"], stored["replaces"], Record.from_json(stored))
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        raise InputError(
            f"{self.path} has format {stored['format']}, and this release reads {FORMAT}; upgrade simstudy."
        )

    def _refuse_unless_unused(self) -> None:
        """A folder without a record is used only if a run would overwrite nothing in it."""
        if list_data_files(self.path, (_RECORD_COPY, *_RESULT_SUFFIXES)):
            return  # its record is lost, but a run of the study finds the results by their fingerprints
        if (self.path / RECORD).exists():
            raise InputError(
                f"{self.path / RECORD} is damaged, or not a study's record; restore it or choose another folder."
            )
        if (self.path / "multirun.yaml").exists():
            raise UnrelatedStudy(f"{self.path} holds a sweep; add --multirun, or choose another folder with out=.")
        if taken := [name for name in _OUR_FILES if (self.path / name).exists()]:
            raise InputError(f"{self.path} holds {taken[0]} but no {RECORD}, so it is not ours; choose another folder.")

    def _remove_half_written_files(self) -> None:
        shards_may_be_writing = self.is_new or self.record.shards
        for place in (".", DATA, "figures", *older_formats.FOLDERS):
            for path in (self.path / place).glob(f".*{PARTIAL}"):
                with contextlib.suppress(OSError):
                    if not shards_may_be_writing or time.time() - path.stat().st_mtime > _ABANDONED_AFTER:
                        path.unlink()


def holds_a_study(path: Path) -> bool:
    return (path / RECORD).exists() or bool(list_data_files(path, (_RECORD_COPY, *_RESULT_SUFFIXES)))
