"""The jobs of a sweep: which there are, and the folder that each one gets."""

import json
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from math import prod
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from simstudy.errors import InputError
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, Json, select, without_rounding_error
from simstudy.study.store.changes import UnrelatedStudy
from simstudy.study.store.folder import Folder
from simstudy.study.store.sweep_record import swept_values

MAX_JOBS = 10_000
_MAX_NAME_LENGTH = 120  # file systems allow 255 characters in a name, and Windows few more in a whole path

Values = dict[str, Any]  # a value for each of some dotted keys, such as factors.n


def combinations(sweep: object, swept: Mapping[str, list[Any]], fixed: Collection[str]) -> list[Values]:
    """Return the values of each job. The list is empty if nothing is swept.

    `sweep` is the study's key of that name. The keys that the command sweeps take the place of those in it, and so do
    those that the command has `fixed` at one value.
    """
    if isinstance(sweep, Mapping) or sweep is None:
        grid = {key: _as_values(key, given) for key, given in dotted(sweep or {}).items() if given is not None}
        rows: list[Values] = [{}]
    elif isinstance(sweep, list | tuple) and sweep and all(isinstance(row, Mapping) and row for row in sweep):
        grid, rows = {}, [dotted(row) for row in sweep]
    else:
        raise InputError(
            "sweep must give some keys their values, as in {seed: [1, 2]}, or list jobs such as {seed: 1}."
        )
    if "sweep" in {key.partition(".")[0] for key in (*grid, *swept, *(key for row in rows for key in row))}:
        raise InputError("The key `sweep` cannot itself be swept.")
    grid = {key: values for key, values in grid.items() if key not in fixed} | dict(swept)
    replaced = {*fixed, *swept}
    if any(replaced & row.keys() for row in rows):
        kept = [{key: value for key, value in row.items() if key not in replaced} for row in rows]
        rows = list({repr(row): row for row in kept}.values())
    count = len(rows) * prod(map(len, grid.values()))
    if count > MAX_JOBS:
        raise InputError(
            f"The sweep has {count:,} jobs, and the limit is {MAX_JOBS:,}. Sweep fewer values, "
            "or list the levels of a factor within one job, as in n=[50,100]."
        )
    jobs = [row | dict(zip(grid, values, strict=True)) for row in rows for values in product(*grid.values())]
    return jobs if any(jobs) else []


def dotted(given: Mapping[str, Any]) -> Values:
    """Return nested keys as dotted ones.

    >>> dotted({"factors": {"n": [10, 20]}, "seed": 1})
    {'factors.n': [10, 20], 'seed': 1}
    """
    found: Values = {}
    for key, value in given.items():
        if isinstance(value, Mapping) and value:
            found |= {f"{key}.{inner}": each for inner, each in dotted(value).items()}
        else:
            found[str(key)] = value
    return found


def _as_values(key: str, given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        given = [without_rounding_error(each) if isinstance(each, float) else each for each in given.tolist()]
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError(f"sweep.{key} is empty; give at least one value.")
    return values


@dataclass(frozen=True)
class Job:
    """One combination of the swept values, with its resolved config and its folder."""

    folder: Path
    values: dict[str, Json]
    config: Config

    def value(self, key: str) -> Json:
        """Return the job's value of a key, whether or not the key was swept when the job ran."""
        return self.values[key] if key in self.values else select(self.config, key)

    def has_values_of(self, config: Config) -> bool:
        return _label(self.values.values()) == _label(select(config, key) for key in self.values)


@dataclass
class SweepJobs:
    """The jobs that one command runs, and those that are already in the sweep's folder."""

    root: Path
    current: list[Job]
    earlier: list[Job]  # earlier jobs of this sweep that the command does not run
    unrelated: list[Job]  # jobs of another sweep in the same folder

    @classmethod
    def of(cls, root: Path, configs: Sequence[Config], swept: Sequence[str], typed: Collection[str]) -> "SweepJobs":
        """Give each config a folder. `typed` are all the keys that the command sets, swept or not.

        A job gets the folder of any earlier job with the same values. So it does not matter in which order the keys
        are typed, or whether a command names only one value of a key that was swept before.
        """
        if (root / "study.json").exists():
            raise UnrelatedStudy(f"{root} holds a single study; give the sweep another folder with out=.")
        stored = _stored_jobs(root)
        related = _related_jobs(stored, configs, swept, typed)
        keys = list(dict.fromkeys([*(key for job in related for key in job.values), *swept]))
        unclaimed: dict[str, Job] = {}
        for job in related:
            values = {key: job.value(key) for key in keys}
            unclaimed.setdefault(_label(values.values()), Job(job.folder, values, job.config))

        current: dict[str, Job] = {}
        taken = {job.folder.name.casefold(): job.folder.name for job in stored}
        for config in configs:
            values = {key: select(config, key) for key in keys}
            label = _label(values.values())
            if label in current:
                raise InputError(
                    "Two jobs of the sweep have the same values, so they would share a folder; drop or rename one."
                )
            folder = unclaimed.pop(label).folder if label in unclaimed else root / _folder_name(values, taken)
            current[label] = Job(folder, values, {**config, "out": str(folder)})
        members = {job.folder for job in (*current.values(), *unclaimed.values())}
        others = [job for job in stored if job.folder not in members]
        return cls(root, list(current.values()), list(unclaimed.values()), others)


def sweep_folder(config: Config, swept: Collection[str]) -> Path:
    return output_folder({**config, "experiment": "sweep"} if "experiment" in swept else config)


def enclosing_sweep(config: Config, typed: Collection[str] | None) -> Path | None:
    """Return the folder of the sweep of which this single run is a job, if it is one.

    It is a job if `out` is the folder of a job with its values, or if `out` is a sweep's folder and the command
    gives a value for each swept key. `typed` are the keys of a command, and None for a call in Python.
    """
    out = output_folder(config)
    if _is_sweep(out.parent):
        for job in _stored_jobs(out.parent):
            if job.folder == out and job.values and job.has_values_of(config):
                return out.parent
    if typed is None or not _is_sweep(out):
        return None
    return out if any(job.values for job in _related_jobs(_stored_jobs(out), [config], (), typed)) else None


def _is_sweep(folder: Path) -> bool:
    return (folder / "multirun.yaml").exists() and not (folder / "study.json").exists()


def _stored_jobs(root: Path) -> list[Job]:
    """Return every job in the folder, current or not. Those with swept values come first."""
    folders = []
    for record in sorted(root.glob("*/study.json")):
        with suppress(InputError):  # If the command runs this job, the run repairs the folder or says what is wrong.
            if not (folder := Folder(record.parent)).is_new:
                folders.append(folder)
    jobs = [
        Job(each.path, values, each.record.config) for each, values in zip(folders, swept_values(folders), strict=True)
    ]
    return sorted(jobs, key=lambda job: not job.values)


def _related_jobs(
    stored: list[Job], configs: Sequence[Config], swept: Sequence[str], typed: Collection[str]
) -> list[Job]:
    """Return the stored jobs that belong to the same sweep as these configs.

    The command must give a value for each key that such a job was swept over. The job must also have a single value
    where the configs have one: a job that ran a list of δ would repeat the rows of a sweep over δ.
    """

    @cache
    def labels_of_configs(*keys: str) -> set[str]:
        return {_label(select(config, key) for key in keys) for config in configs}

    @cache
    def forms_in_configs(key: str) -> set[bool]:
        return {_is_list(select(config, key)) for config in configs}

    named = {*swept, *typed}
    for job in stored:
        keys = (*swept, *job.values)
        if _label(map(job.value, keys)) in labels_of_configs(*keys):
            named.update(job.values)
    candidates = [job for job in stored if named.issuperset(job.values)]
    return [
        job
        for job in candidates
        if all(_is_list(job.value(key)) in forms_in_configs(key) for key in (*job.values, *swept))
    ]


def _is_list(value: Json) -> bool:
    return isinstance(value, list) and len(value) > 1


def _label(values: Iterable[Json]) -> str:
    """Return a text that is the same for values that mean the same. A single value works as a list, so 1 is [1.0]."""

    def plain(value: Json) -> Json:
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        return int(value) if isinstance(value, float) and value.is_integer() else value

    singles = [value[0] if isinstance(value, list) and len(value) == 1 else value for value in values]
    return json.dumps(plain(singles), sort_keys=True)


def _folder_name(values: dict[str, Json], taken: dict[str, str]) -> str:
    """Return a job's name, and add it to `taken`. Some disks ignore case, so no two names differ only in that."""
    text = ",".join(f"{key}={value}".replace(", ", ",") for key, value in values.items())
    name = quote(text, safe="=,[]()+") or "job"
    if len(name) > _MAX_NAME_LENGTH or taken.get(name.casefold(), name) != name:
        name = f"{name[: _MAX_NAME_LENGTH - 9]}-{zlib.crc32(name.encode()):08x}"
    taken[name.casefold()] = name
    return name
