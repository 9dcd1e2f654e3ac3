"""Deleting stored results, which only `simstudy drop` does, and merging folders."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

from simstudy.compat import folders as older_formats
from simstudy.errors import InputError, unknown
from simstudy.files import replacing
from simstudy.study.config.factors import Level, level_in_table, matches_level
from simstudy.study.config.values import parse_number
from simstudy.study.kinds import KINDS
from simstudy.study.status import unchecked_advice
from simstudy.study.store.changes import refuse
from simstudy.study.store.data_files import DataFile
from simstudy.study.store.differences import differences
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, ResultKey, merge_records
from simstudy.study.store.store import DAMAGED, Store, list_data_files
from simstudy.study.store.sweep_record import swept_values

log = logging.getLogger("simstudy")

Filters = Mapping[str, list[str]]  # a column, and the values of it that are meant, as they were typed


@dataclass(frozen=True)
class Deletion:
    """What `drop` would delete from one folder."""

    folder: Folder
    rows: dict[ResultKey, int]  # the rows that leave the tables, each with its number of stored replicates
    current: list[DataFile]  # the files of those rows, unless another row shares them
    outdated: list[DataFile]
    other_files: list[Path]  # what was derived from those files, and damaged files

    @property
    def paths(self) -> list[Path]:
        return [*(file.path for file in (*self.current, *self.outdated)), *self.other_files]

    def carry_out(self) -> None:
        """The record changes first. If this is interrupted, the files that are left count as outdated."""
        self.folder.save(_without_rows(self.folder, self.rows))
        for path in self.paths:
            path.unlink(missing_ok=True)


def plan_deletion(folder: Folder, filters: Filters, only_outdated: bool) -> Deletion:
    """Find the results that match all the filters. Nothing is deleted yet."""
    if folder.has_only_tables:
        raise InputError(f"{folder.path} has tables, but not the replicates behind them, so nothing can be dropped.")
    record = folder.record
    store = KINDS[record.kind].store_class(folder.path, record)
    columns = filter_columns(folder)
    [swept] = swept_values([folder])

    def is_meant(key: ResultKey) -> bool:
        row = swept | key.levels | {KINDS[record.kind].method_column: key.method, "method": key.method}
        return all(name in row and _is_among(row[name], values) for name, values in filters.items())

    for name in filters:
        if name not in columns:
            raise unknown("column", name, columns)
    keys = [] if only_outdated else [key for key in record.requests if is_meant(key)]
    rows = {key: len(store.stored(key)) for key in keys}
    kept_keys = [key for key in record.requests if key not in rows]
    _check_other_methods(record, keys, kept_keys)
    current = _files_of(store, keys).keys() - _files_of(store, kept_keys).keys()
    outdated = [file for file in store.outdated_files() if is_meant(file.key)]

    fingerprints = {file.fingerprint for file in outdated} | set(map(store.fingerprint, keys))
    fingerprints -= set(map(store.fingerprint, kept_keys))
    paired = list_data_files(folder.path, (".paired",))
    other_files = [path for path in paired if path.name.partition("-")[0] in fingerprints]
    if only_outdated and not filters:
        other_files += folder.path.glob(f"*/*{DAMAGED}")
    return Deletion(folder, rows, list(current), outdated, other_files)


def _check_other_methods(record: Record, dropped: list[ResultKey], kept: list[ResultKey]) -> None:
    """Under some rules for failures, one method's results enter the measures of the others in its cell."""
    rule = record.scoring.get("on_failure", "omit")
    kept_cells = {key.cell for key in kept}
    methods = list(dict.fromkeys(key.method for key in dropped if key.cell in kept_cells))
    if isinstance(rule, dict) and rule["use"] in methods:
        raise InputError(
            f"{rule['use']!r} takes the place of the other methods where they fail, so their measures would change "
            "without it. Run the study with another `on_failure` first, or drop whole cells."
        )
    if rule == "omit_all" and methods:
        log.warning(
            "Under on_failure: omit_all, the other methods get back the replicates on which %r failed.", methods[0]
        )


def filter_columns(folder: Folder) -> list[str]:
    """Return the names by which `drop` can pick rows."""
    record = folder.record
    factors = [name for key in record.requests for name in key.levels]
    [swept] = swept_values([folder])
    return list(dict.fromkeys([KINDS[record.kind].method_column, "method", *factors, *swept]))


def _files_of(store: Store, keys: list[ResultKey]) -> dict[DataFile, None]:
    return dict.fromkeys(file for key in keys for file in (*store.files(key), *store.unchecked_files(key)))


def _is_among(level: Level, typed: list[str]) -> bool:
    if isinstance(level, bool):
        return str(level).lower() in [text.lower() for text in typed]
    if isinstance(level, tuple | list):
        return str(level_in_table(level)).replace(" ", "") in [text.replace(" ", "") for text in typed]
    return any(matches_level(level, text) or matches_level(level, parse_number(text)) for text in typed)


def _without_rows(folder: Folder, rows: Mapping[ResultKey, int]) -> Record:
    """Return the record without these rows, and without the components and scenarios that no row is left for."""
    record = folder.record.copy()
    store = KINDS[record.kind].store_class(folder.path, folder.record)
    record.requests = {key: request for key, request in record.requests.items() if key not in rows}
    record.forget_unused_runs()
    if not record.requests:
        return record  # it still says which study the folder is for
    in_use = {component.id for key in record.requests for component in store.components(key)}
    for id in set(record.components) - in_use:
        record.retire(record.components.pop(id))
    methods = {key.method for key in record.requests}
    record.baselines = {name: baseline for name, baseline in record.baselines.items() if name in methods}
    scenarios = {ResultKey.of("", {name: key.levels[name] for name in record.factors}).cell for key in record.requests}
    record.scenarios = {label: levels for label, levels in record.scenarios.items() if label in scenarios}
    record.truths = {label: truth for label, truth in record.truths.items() if label in scenarios}
    return record


def merge_folders(sources: list[Folder], target: Folder) -> list[str]:
    """Copy the results of folders of one study into the target, and return what the user should be told.

    The same replicate may arrive in several files. That does no harm, since the tables take it from only one.
    """
    folders = sources if target.is_new else [target, *sources]
    notices = []
    for position, folder in enumerate(folders):
        for earlier in folders[:position]:
            folder.refuse_another_study(earlier.record, folder.record)
            notices += _compare_components(earlier, folder)
    damaged = [] if target.is_new else KINDS[target.record.kind].store_class(target.path, target.record).damaged_files()
    for source in sources:
        unreadable = KINDS[source.record.kind].store_class(source.path, source.record).damaged_files()
        for path in [path for path in source.data_files() if path not in unreadable]:
            _copy_data_file(path, target.path / path.parent.name, damaged)
    target.save(reduce(merge_records, [folder.record for folder in folders]))
    if advice := unchecked_advice(KINDS[target.record.kind].store_class(target.path, target.record)):
        notices.append(advice)
    return list(dict.fromkeys(notices))


def _compare_components(earlier: Folder, later: Folder) -> list[str]:
    notices = []
    for id, theirs in later.record.components.items():
        ours = earlier.record.components.get(id)
        if ours is None:
            continue
        refuse(later.path, list(differences(f"{id.role}.{id.name}", ours.definition, theirs.definition)))
        if older_formats.is_unconverted(ours) != older_formats.is_unconverted(theirs):
            old = earlier if older_formats.is_unconverted(ours) else later
            raise InputError(
                f"An older release stored {id.name!r} in {old.path}, so its code cannot be compared with the others'. "
                "Run its study on that folder once, and then merge."
            )
        if ours.fingerprint != theirs.fingerprint:
            notices.append(
                f"{id.name!r} had other code in {earlier.path} than in {later.path}, or was rerun in one of them. "
                "The tables use the results of the second, and those of the first are kept as outdated."
            )
    return notices


def _copy_data_file(source: Path, folder: Path, damaged: list[Path]) -> None:
    """Files of format 3 have names of their own. Older ones of different contents may have the same name."""
    target = folder / source.name
    if (
        target.exists()
        and target not in damaged
        and older_formats.is_old_file(source)
        and target.read_bytes() != source.read_bytes()
    ):
        target = target.with_stem(f"{target.stem}-{source.stat().st_size}-{source.stat().st_mtime_ns}")
    if target in damaged or not target.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(target) as partial:
            shutil.copyfile(source, partial)
