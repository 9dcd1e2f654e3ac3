"""A folder's `tallies/`: for each estimator in each cell, a file of running sums or of their summary."""

import logging
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from simstudy.errors import Stopped
from simstudy.study.config.values import Json
from simstudy.study.curves import definitions
from simstudy.study.curves.cells import NO_FACTORS, Cell, Key
from simstudy.study.curves.summary import Measurement, Summary
from simstudy.study.curves.tally import Tally
from simstudy.study.store.arrays import read_arrays, write_arrays
from simstudy.study.store.record import FORMAT, Record, digest

_DAMAGE = (ValueError, KeyError, TypeError)


@dataclass(frozen=True)
class Stored:
    """What is known of a file without holding its sums."""

    path: Path
    key: Key
    stamp: str
    values: tuple[float | str, ...]
    done: int
    detail: bool
    has_failures: bool
    from_format_1: bool  # and not yet replayed, so it may be from other random numbers or code than it says
    summary: Summary | None  # if that is all that the file holds
    limit: float  # the least timeout that a fit outlasted


class Sums:
    """The files that are whole, and made by the study's parts as the record now has them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "tallies"
        self._files: dict[Path, Stored] = {}
        self._states: dict[Path, tuple[int, int]] = {}
        self._by_key: dict[Key, list[Stored]] = {}
        self.record: Record = {}

    def refresh(self, record: Record) -> "Sums":
        """Look at the folder again, and read the files that have changed."""
        self.record = record
        self._measurement = cache(lambda key: definitions.measurement(record, key))
        paths = sorted([*self._folder.glob("*.tally"), *self._folder.glob("*.summary")])
        self._files = {path: self._files[path] for path in paths if path in self._files}
        for path in (path for path in paths if self._states.get(path) != _state(path)):
            self._files.pop(path, None)
            self._states[path] = _state(path)
            try:
                self._files[path] = _described(path, *read_arrays(path))
            except _DAMAGE:
                logging.getLogger("simstudy").warning("%s is damaged, so it is left out; a run recomputes it.", path)
            except FileNotFoundError:
                pass  # a run that is still going has replaced it
        self._by_key = {}
        for stored in self._files.values():
            if stored.stamp == definitions.stamp(record, stored.key):
                self._by_key.setdefault(stored.key, []).append(stored)
        return self

    @property
    def keys(self) -> list[Key]:
        return list(self._by_key)

    def files(self, key: Key) -> list[Stored]:
        """With the most replicates first. There are two while sums are catching up with a summary."""
        return sorted(self._by_key.get(key, ()), key=lambda stored: (-stored.done, -stored.detail))

    def tally(self, stored: Stored) -> Tally:
        try:
            return Tally.from_stored(*read_arrays(stored.path))
        except (*_DAMAGE, FileNotFoundError):
            raise Stopped(f"Something else changed {stored.path} during the run.") from None

    def measurement(self, key: Key) -> Measurement:
        cell = key.cell._replace(k=0, n=0)
        return self._measurement(Key(cell, "", None, key.scenario))

    def add(self, key: Key, tally: Tally, start: int, summarise: bool = False) -> None:
        """Store the sums of the replicates from `start` on, after those before it."""
        if start:
            earlier = [each for each in self.files(key) if each.done == start and not each.summary]
            if not earlier:
                raise Stopped(f"Something else changed {self._folder} during the run.")
            tally = self.tally(earlier[0]).followed_by(tally)
        self.write(key, Summary.of(tally, self.measurement(key)) if summarise else tally)

    def write(self, key: Key, content: Tally | Summary) -> None:
        """The files that this makes needless are deleted only once it is in place."""
        label, arrays = content.stored()
        label |= key.cell._asdict() | {"estimator": key.estimator, "delta": key.delta, "format": FORMAT}
        label |= {"scenario": key.scenario, "stamp": definitions.stamp(self.record, key)}
        path = self._folder / f"{digest(key)}.{'summary' if isinstance(content, Summary) else 'tally'}"
        self._folder.mkdir(exist_ok=True)
        write_arrays(path, label, arrays)
        kept = [_described(path, label, arrays)]
        for other in self.files(key):
            if other.path != path and other.summary and other.done > content.done:
                kept.append(other)
            elif other.path != path:
                other.path.unlink(missing_ok=True)
        self._by_key[key] = kept
        self._files[path], self._states[path] = kept[0], _state(path)

    def drop_unused(self) -> None:
        """Delete the files that parts since changed had made."""
        used = {stored.path for files in self._by_key.values() for stored in files}
        for path in self._files.keys() - used:
            path.unlink(missing_ok=True)


def _described(path: Path, label: dict[str, Json], arrays: list[np.ndarray]) -> Stored:
    cell = Cell(*(label[name] for name in Cell._fields))
    key = Key(cell, label["estimator"], label["delta"], label.get("scenario", NO_FACTORS))
    summary = Summary.from_stored(label, arrays) if path.suffix == ".summary" else None
    detail = summary.detail if summary else len(arrays[1]) > 1
    has_failures = bool(label.get("failures"))
    values = tuple(label["values"])
    from_format_1 = "format" not in label
    limit = label.get("limit", math.inf)
    return Stored(path, key, label["stamp"], values, label["done"], detail, has_failures, from_format_1, summary, limit)


def _state(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except FileNotFoundError:
        return 0, 0
    return status.st_mtime_ns, status.st_size
