"""Verifying a results folder: its files, a sample of its replicates, and its tables. Nothing is written."""

import json
import secrets
from contextlib import chdir
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, first_few
from simstudy.files import checksum
from simstudy.results.interface import Results
from simstudy.study import checks
from simstudy.study.base import Study
from simstudy.study.kinds import KINDS
from simstudy.study.recorded import recorded_configs
from simstudy.study.status import named, software_of
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, ResultKey
from simstudy.study.store.store import Store
from simstudy.study.store.sweep_record import find_folders
from simstudy.study.store.table_files import CSV_TABLES, read_table, table_file
from simstudy.study.usercode.loading import importable
from simstudy.workflow import running

ARCHIVE_LIST = "archive.json"  # in an archive, the checksum of each file that was packed


@dataclass
class Verification:
    """What was checked, and what came of it."""

    files: int = 0
    replicates: int = 0
    results: int = 0  # each is one method in one cell
    tables: int = 0
    differences: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # on what cannot be checked, although nothing is wrong with it
    software: dict[str, tuple[str, str]] = field(default_factory=dict)  # the author's version and ours, if they differ


def verify(path: Path, replicates: int) -> Verification:
    """Check a study or a sweep, with about this many replicates of each method in each cell. With 0, none is run."""
    found = Verification()
    folders = find_folders(path)
    is_archive = (path / ARCHIVE_LIST).exists()
    if is_archive:
        _check_archive(path, found)
    # An archive holds the files that the study's code reads, at the places where the code looks for them.
    with chdir(path if is_archive else Path.cwd()):
        for folder in folders:
            before = len(found.differences)
            _check_folder(folder, replicates, found)
            if folder.path != path:
                found.differences[before:] = [f"{folder.path.name}: {line}" for line in found.differences[before:]]
    if folders[0].path != path:
        _check_joined_tables(Results(path, folders), found)
    return found


def _check_archive(path: Path, found: Verification) -> None:
    try:
        packed = dict(json.loads((path / ARCHIVE_LIST).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"{path / ARCHIVE_LIST} is damaged; unpack the archive again.") from None
    if changed := [name for name, expected in packed.items() if checksum(path / name) != expected]:
        found.differences.append(f"These files are not as they were packed: {first_few(changed)}.")


def _check_folder(folder: Folder, replicates: int, found: Verification) -> None:
    if folder.has_only_tables:
        raise InputError(f"{folder.path} has tables, but not the replicates behind them, so it cannot be verified.")
    stored = KINDS[folder.record.kind].store_class(folder.path, folder.record)
    found.files += len(folder.data_files())
    if damaged := stored.damaged_files():
        found.differences.append(f"These data files are damaged: {first_few([path.name for path in damaged])}.")

    unchecked = {key for key in folder.record.requests if stored.has_files(key)}
    with_truths = {key for key in unchecked if key.cell in folder.record.truths}
    latest = None
    for position, config in enumerate(recorded_configs(folder)):
        if position and not (unchecked or with_truths):
            break
        try:
            run = running.Run.of({**config, "report": {}, "published": None})
        except InputError as error:
            found.differences.append(f"The study cannot be run as it was recorded: {error}")
            unchecked.clear()
            with_truths.clear()
            continue
        # A result has the truth of the latest run that included it.
        included = with_truths & set(run.study.keys)
        with_truths -= included
        if changed := {key for key in included if not _has_same_truth(key, run.update.record, folder.record)}:
            found.differences.append(f"The study now gives another truth than the tables have for {named(changed)}.")
        keys = {key for key in unchecked if run.study.can_repeat(key)}
        unchecked -= keys
        edited = {key for key in keys if not run.study.store.has_same_results(stored, key)}
        if edited:
            found.differences.append(f"The code or the input files of {_methods(edited)} have changed.")
        elif position == 0:
            latest = run
        if replicates:
            _check_replicates(run, keys - edited, replicates, found)
        here = software_of(replace(run.update.record, contributors=[]))
        for name, version in software_of(folder.record).items():
            if here.get(name, version) != version:
                found.software[name] = version, here[name]
    if unchecked:
        found.remarks.append(
            f"No recorded run has the code of {_methods(unchecked)}, so some results were not checked."
        )
    if latest:
        with importable(latest.config["pythonpath"]):
            _check_tables(folder, latest.study.store, latest.study, found)
    elif not KINDS[folder.record.kind].needs_study(folder.record):
        _check_tables(folder, stored, None, found)


def _has_same_truth(key: ResultKey, now: Record, stored: Record) -> bool:
    ours, theirs = (pd.Series(record.truth_of(key), dtype=float).sort_index() for record in (now, stored))
    return ours.index.equals(theirs.index) and _is_same(ours, theirs)


def _check_replicates(run: running.Run, keys: set[ResultKey], replicates: int, found: Verification) -> None:
    study = run.study
    seed = secrets.randbits(32)  # One for all the keys, so that those which can share their fits get the same sample.
    samples = []
    for key in [key for key in checks.stored_keys(study) if key in keys]:
        used_files = study.store.used_files(key)
        for file, _ in used_files:
            size = max(replicates // len(used_files), 1)
            if sample := study.choose_sample(key, file, size, seed, whole=True):
                samples.append((study, sample))
    with running.workers_for([run]) as workers:
        findings = checks.judge(checks.recompute(samples, workers), workers)
    found.replicates += sum(len(sample.replicates) for _, sample in samples)
    found.results += len({sample.key for _, sample in samples})
    found.differences += [f"{method!r} does not give its stored results." for method in findings.differing]
    for method in sorted(findings.interrupted):
        found.differences.append(
            f"{method!r} could not be computed again: it timed out, or met a missing file or the like."
        )
    for method in sorted(findings.unrepeatable):
        found.remarks.append(f"{method!r} cannot be checked, since the same replicate gives another result each time.")


def _check_tables(folder: Folder, store: Store, study: Study | None, found: Verification) -> None:
    kind = KINDS[folder.record.kind]
    tables = kind.tabulate(store, study)
    if "estimates" in kind.required_tables:
        tables["estimates"] = kind.replicate_table(store)
    if "checksums" not in folder.tables_note():
        del tables["batches"]  # earlier releases kept fewer deviations
    for name, table in tables.items():
        _compare_file(folder.path, name, table, folder.record.text_factors, found)


def _check_joined_tables(results: Results, found: Verification) -> None:
    for name in CSV_TABLES:
        if results.has(name):
            joined = results.join(getattr(job, name) if job.has(name) else pd.DataFrame() for job in results.jobs)
            _compare_file(results.path, name, joined.select_dtypes("number"), [], found)


def _compare_file(folder: Path, name: str, expected: pd.DataFrame, text: list[str], found: Verification) -> None:
    path = table_file(folder, name)
    if expected.empty and not path.exists():
        return
    found.tables += 1
    try:
        written = read_table(folder, name, text)
    except InputError:
        found.differences.append(f"{path.name} is missing or damaged.")
        return
    if len(written) != len(expected):
        found.differences.append(f"{path.name} has {counted(len(written), 'row')}, and should have {len(expected):,}.")
    elif columns := [name for name in expected if name in written and not _is_same(written[name], expected[name])]:
        found.differences.append(f"{path.name} does not follow from the stored replicates, in {', '.join(columns)}.")


def _is_same(written: pd.Series, expected: pd.Series) -> bool:
    if written.name == "deviations" and len(written):
        written, expected = (pd.Series(np.hstack(column.tolist())) for column in (written, expected))
    try:
        first, second = (column.to_numpy(float, na_value=np.nan) for column in (written, expected))
    except (ValueError, TypeError):
        return all(
            np.equal(*(column.astype(object).fillna("").astype(str).to_numpy() for column in (written, expected)))
        )
    noise = 1e-12 * np.median(np.abs(second[np.isfinite(second)]).tolist() or [0])
    return first.shape == second.shape and bool(
        np.allclose(first, second, checks.TOLERANCE, noise + 1e-14, equal_nan=True)
    )


def _methods(keys: set[ResultKey]) -> str:
    return ", ".join(sorted({repr(key.method) for key in keys}))
