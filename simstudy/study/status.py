"""The state of a folder: what is done, missing, failed and outdated, and what a finished run should say about it."""

import logging
import os
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from simstudy.errors import counted, first_few
from simstudy.study.config.factors import describe_scenario
from simstudy.study.engine.plan import Shard
from simstudy.study.kinds import KINDS
from simstudy.study.store.data_files import DataFile, ReplicateSet
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record, ResultKey, digest
from simstudy.study.store.store import Store
from simstudy.study.store.sweep_record import SweepRecord

log = logging.getLogger("simstudy")
_NAMES_OF_PACKAGES = {"sklearn": "scikit-learn", "R base": "R"}
_UNKNOWN_METHOD = "(unnamed)"  # an outdated file of format 2 does not say whose it is


class Progress(NamedTuple):
    """How far one method has come in one cell."""

    done: int  # the replicates that are stored, failed ones included
    missing: ReplicateSet
    failed: int
    to_retry: ReplicateSet  # those that failed for a reason outside the method


def progress_by_key(store: Store) -> dict[ResultKey, Progress]:
    progress = {}
    for key, request in store.record.requests.items():
        used_files = store.used_files(key)
        stored = ReplicateSet.union(used.replicates for used in used_files)
        failed, to_retry = 0, ReplicateSet()
        for file, replicates in used_files:
            failed += file.count_failures(replicates)
            for retry in file.retries:
                if retry.timeout is None:
                    to_retry |= retry.replicates & replicates
        progress[key] = Progress(len(stored), ReplicateSet.of(range(request.replicates)) - stored, failed, to_retry)
    return progress


def status_table(store: Store) -> pd.DataFrame:
    """Return a row for each method, with its replicates in each state, summed over its cells."""
    counts: dict[str, Counter[str]] = {}
    for key, progress in progress_by_key(store).items():
        row = counts.setdefault(key.method, Counter())
        row.update({"cells": 1, "done": progress.done, "missing": len(progress.missing), "failed": progress.failed})
        row["to retry"] += len(progress.to_retry)
    for method, replicates in replicates_by_method(store.outdated_files()).items():
        counts.setdefault(method, Counter())["outdated"] += replicates
    columns = ["cells", "done", "missing", "failed", "to retry", "outdated"]
    rows = [[method, *(row[name] for name in columns)] for method, row in counts.items()]
    return pd.DataFrame(rows, columns=[KINDS[store.record.kind].method_column, *columns])


def named(keys: Iterable[ResultKey]) -> str:
    """Return the first few of these results in words, each as its method and its cell."""
    cells = [(key.method, describe_scenario(key.levels)) for key in sorted(keys)]
    return first_few([f"{method} ({cell})" if cell else method for method, cell in cells])


def missing_advice(store: Store) -> str | None:
    """Return which results lack replicates, if any do. They need not be among those of the latest run."""
    keys = [key for key, progress in progress_by_key(store).items() if progress.missing]
    if not keys:
        return None
    return f"Replicates are missing for {named(keys)}. Run those cells, or remove them with `simstudy drop`."


def replicates_by_method(files: list[DataFile]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for file in files:
        counts[file.key.method or _UNKNOWN_METHOD] += len(file.replicates)
    return counts


def unfinished_shards(store: Store) -> ReplicateSet:
    """Return the numbers of the shards that have replicates missing or to try again."""
    total = store.record.shards
    if not total:
        return ReplicateSet()
    numbers: set[int] = set()
    shared_out = set()
    for key, progress in progress_by_key(store).items():
        request = store.record.requests[key]
        if left := progress.missing | progress.to_retry:
            if request.shard is None:
                shared_out.add((request.replicates, left))
            else:
                numbers.add(request.shard)
    for replicates, left in shared_out:
        numbers |= {each for each in range(total) if ReplicateSet.of(Shard(each, total).share_of(replicates)) & left}
    return ReplicateSet.of(sorted(numbers))


def count_retries_of_run(folder: Folder, shard: Shard | None) -> int:
    """Return how many of the replicates that the latest run or this shard was to do met a fault of the environment."""
    record = folder.record
    store = KINDS[record.kind].store_class(folder.path, record)
    run = digest(record.config)
    count = 0
    for key, progress in progress_by_key(store).items():
        request = record.requests[key]
        if request.run != run:
            continue
        if shard is None or request.shard == shard.number:
            count += len(progress.to_retry)
        elif request.shard is None:
            count += len(progress.to_retry & ReplicateSet.of(shard.share_of(request.replicates)))
    return count


def shell_path(path: Path) -> str:
    """Return the path as it would be typed in a command."""
    text = (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()
    quoted = shlex.quote(text)
    return f'"{text}"' if os.name == "nt" and quoted != text else quoted  # cmd.exe knows no single quotes


def warn_of_retries(store: Store) -> None:
    """Say which methods met a fault of the environment."""
    counts: Counter[str] = Counter()
    for key, progress in progress_by_key(store).items():
        if progress.to_retry:
            counts[key.method] += len(progress.to_retry)
    for method, count in counts.items():
        log.warning(
            "%s replicates of %r could not be completed, for a reason outside the method such as a missing file or "
            "too little memory; see failures.csv. The next run tries them again.",
            f"{count:,}",
            method,
        )


def unchecked_advice(store: Store) -> str | None:
    """Return a warning if some results were made with other libraries than the rest, and have not been checked."""
    methods = dict.fromkeys(key.method for key in store.record.requests if store.unchecked_files(key))
    if not methods:
        return None
    return (
        f"Some results of {', '.join(map(repr, methods))} were made by other software than the latest run's, and may "
        "not be comparable with the rest. Run those methods in all their cells, which checks a sample of them."
    )


def warn_of_stored_results(store: Store) -> None:
    """Say which of the folder's results wait for a retry or a check, and which are outdated."""
    warn_of_retries(store)
    if advice := unchecked_advice(store):
        log.warning("%s", advice)
    if counts := replicates_by_method(store.outdated_files()):
        log.warning("%s", outdated_advice(counts, store.folder))


def outdated_advice(counts: Counter[str], folder: Path) -> str:
    return (
        f"The folder keeps {counts.total():,} outdated replicates of {', '.join(map(repr, counts))}, which no table "
        "uses. Undoing the change brings them back, and a run of their cells computes new ones. "
        f"To delete them: simstudy drop {shell_path(folder)} --outdated"
    )


def software_of(record: Record) -> dict[str, str]:
    """Return the versions of what the study used: Python, this package, and the libraries that its code reaches."""
    of_other_kinds = {name for kind in KINDS.values() for name in kind.libraries} - set(KINDS[record.kind].libraries)
    versions: dict[str, dict[str, None]] = defaultdict(dict)
    for contributor in record.contributors or [record.versions]:
        for name in [name for name in contributor if name not in of_other_kinds]:
            versions[name][contributor[name]] = None
    for component in record.components.values():
        for package, version in component.libraries.items():
            if not package.startswith("random numbers"):
                versions[_NAMES_OF_PACKAGES.get(package, package)].setdefault(version)
    return {name: ", ".join(each) for name, each in versions.items()}


def unfinished_jobs(root: Path, folders: list[Folder]) -> list[str]:
    """Return the names of a sweep's jobs that have not started, or that lack some replicates."""
    record = SweepRecord.read(root)
    finished = {folder.path.name for folder in folders if folder.is_finished}
    return [name for name in record.jobs if name not in finished and name not in record.left_out]


def advice_on_jobs(root: Path, folders: list[Folder]) -> str | None:
    names = unfinished_jobs(root, folders)
    if not names:
        return None
    return (
        f"The sweep has {counted(len(names), 'unfinished job')}: {first_few(names)}. "
        "Unless it is still going, its command resumes it."
    )
