"""How a study of curves stores its results: for each estimator in each cell, running sums or a summary of them.

A file is one line of JSON, with its header, the shapes of its arrays and a CRC-32, and then little-endian doubles.
"""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from pathlib import Path

import numpy as np

from simstudy.compat import folders as older_formats
from simstudy.errors import Stopped
from simstudy.study.config.factors import Scenario
from simstudy.study.config.values import Json
from simstudy.study.curves.cells import Key, find_baselines
from simstudy.study.curves.summary import Measurement, Summary
from simstudy.study.curves.tally import Tally
from simstudy.study.engine.task import Status
from simstudy.study.store.data_files import DataFile, ReplicateSet, Retry
from simstudy.study.store.record import Component, ComponentId, Record, ResultKey
from simstudy.study.store.store import Store, UsedFile, read_data_file


@dataclass(frozen=True, eq=False)
class SumsFile(DataFile):
    """What is known of a file without holding its running sums."""

    values: tuple[float | str, ...] = ()  # of the swept parameter
    has_detail: bool = False
    summary: Summary | None = None  # if the file holds only that
    stamp: str | None = None  # of a file of an older format


class SumStore(Store[SumsFile]):
    """Sums of different replicates add up, but one replicate cannot be taken out of a sum or out of a summary."""

    suffixes = (".tally", ".summary")

    def use(self, record: Record) -> None:
        self._measurements: dict[tuple[str, str, str], Measurement] = {}
        self._baselines: dict[Key, Key] | None = None
        super().use(record)

    def components(self, key: ResultKey) -> list[Component]:
        cell, estimator, _, scenario = Key.from_stored(key)
        return [
            self.record.components[ComponentId("designs", cell.design, scenario)],
            self.record.components[ComponentId("regressions", cell.regression, scenario)],
            self.record.components[ComponentId("estimators", estimator)],
        ]

    def inputs(self, key: ResultKey) -> Scenario:
        """The study's own factors act through the design and the regression, or are given to the estimator."""
        levels = key.levels
        *_, estimator = self.components(key)
        return {name: levels[name] for name in ("k", "n", "delta") if name in levels} | estimator.inputs(levels)

    def scoring_of(self, key: ResultKey) -> Json:
        return self.baseline_of(key)

    def baseline_of(self, key: ResultKey) -> ResultKey | None:
        if self._baselines is None:
            self._baselines = find_baselines(map(Key.from_stored, self.record.requests), self.record.baselines)
        baseline = self._baselines.get(Key.from_stored(key))
        return baseline and baseline.stored

    def weighting(self, key: ResultKey) -> str:
        _, regression, _ = self.components(key)
        return str(regression.dependencies["weighting"])

    def measurement(self, key: ResultKey) -> Measurement:
        design, *_ = self.components(key)
        name = design.id.name, design.id.scenario, self.weighting(key)
        if name not in self._measurements:
            ranges = [(low, high) for _, low, high, _ in self.record.shared["regions"]]
            weights = np.array(design.weights[self.weighting(key)])
            self._measurements[name] = Measurement(np.array(self.record.shared["grid"]), ranges, weights)
        return self._measurements[name]

    def read_header(self, path: Path) -> SumsFile:
        header, arrays = read_arrays(path)
        is_old = older_formats.is_old_file(path)
        file = older_formats.sums_header(path, header) if is_old else DataFile.from_header(path, header)
        summary = Summary.from_stored(header, arrays) if path.suffix == ".summary" else None
        has_detail = summary.detail if summary else len(arrays[1]) > 1
        return SumsFile(
            **vars(file),
            values=tuple(header["values"]),
            has_detail=has_detail,
            summary=summary,
            stamp=header.get("stamp"),
        )

    def choose(self, files: list[SumsFile]) -> list[UsedFile[SumsFile]]:
        """The tables use either one summary, or running sums that have no replicate in common."""
        if len(files) <= 1:
            return [UsedFile(file, file.replicates) for file in files]
        sums = [file for file in files if not file.summary]
        options = [without_overlap(sums), without_overlap([file for file in sums if file.has_detail])]
        options += [[file] for file in files if file.summary]

        def merit(option: list[SumsFile]) -> tuple[int, bool, bool]:
            replicates = sum(len(file.replicates) for file in option)
            return replicates, all(file.has_detail for file in option), not any(file.summary for file in option)

        return [UsedFile(file, file.replicates) for file in max(options, key=merit)]

    def contents(self, key: ResultKey) -> tuple[list[SumsFile], Tally | Summary | None]:
        """Return the files that the tables use for the key, and their summary or their sums added up."""

        def read_chosen() -> tuple[list[SumsFile], Tally | Summary | None]:
            files = [used.file for used in self.used_files(key)]
            if not files:
                return files, None
            return files, files[0].summary or _added_up([(file.replicates, read_tally(file)) for file in files])

        return self.read(read_chosen)

    def add(self, key: ResultKey, replicates: ReplicateSet, tally: Tally, summarise: bool) -> list[SumsFile]:
        """Store a piece's sums, together with those that they continue. Returns the files that are now needless.

        A piece with a failure that a later run may try again is kept apart from the others, so that only such pieces
        have to be computed again.
        """
        timeout = None if Status.ENVIRONMENT in tally.statuses else tally.limit
        is_unsettled = bool({Status.ENVIRONMENT, Status.TIMEOUT} & tally.statuses)
        parts = [(replicates, tally)]
        for file in without_overlap(self._continued_by(key, tally, is_unsettled, timeout), replicates):
            try:
                parts.append((file.replicates, read_tally(file)))
            except FileNotFoundError:
                continue  # another process has absorbed it
        total = _added_up(parts)
        replicates = ReplicateSet.union(numbers for numbers, _ in parts)
        retries = [Retry(replicates, timeout)] if is_unsettled else []
        is_complete = replicates.count_before_first_gap() == len(replicates)
        content = Summary.of(total, self.measurement(key)) if summarise and is_complete else total
        written = self._write(key, replicates, retries, content, total.seconds)
        return self._superseded(key, written, absorbed=[numbers for numbers, _ in parts[1:]])

    def _continued_by(self, key: ResultKey, tally: Tally, is_unsettled: bool, timeout: float | None) -> list[SumsFile]:
        files = [file for file in self.files(key) if not file.summary and file.has_detail == tally.detail]
        if is_unsettled:
            ours = [file for file in files if file.path in self.written]
            return [file for file in ours if [retry.timeout for retry in file.retries] == [timeout]]
        return [file for file in files if not file.retries and self.may_absorb(file)]

    def _write(
        self, key: ResultKey, replicates: ReplicateSet, retries: list[Retry], content: Tally | Summary, seconds: float
    ) -> SumsFile:
        summary = content if isinstance(content, Summary) else None
        failed = {replicate for replicate, _, _ in content.failed} if isinstance(content, Tally) else set()
        header = self.new_file(key, replicates, len(failed), retries, seconds)
        file = SumsFile(**vars(header), values=content.values, has_detail=content.detail, summary=summary)
        label, arrays = content.stored()
        return self.write(file, ".summary" if summary else ".tally", as_bytes(file.header() | label, arrays))

    def _superseded(self, key: ResultKey, written: SumsFile, absorbed: list[ReplicateSet]) -> list[SumsFile]:
        """Return the files whose results the new file includes, or that the tables now have from other files."""
        others = [file for file in self.files(key) if file is not written]
        if not others:
            return []
        chosen = [used.file for used in self.used_files(key)]
        covered = ReplicateSet.union(file.replicates for file in chosen)
        settled = ReplicateSet.union(file.replicates for file in chosen if not file.retries)
        superseded = []
        for file in others:
            keeps_detail = written.has_detail or not file.has_detail
            is_included = (
                file.replicates <= written.replicates and keeps_detail and (file.retries or not written.retries)
            )
            # Only the run that made a summary may put it in the place of running sums, which can be extended.
            is_replaceable = file.summary or not written.summary or file.replicates in absorbed
            is_outdone = file not in chosen and file.replicates <= (covered if file.retries else settled)
            if (is_included and is_replaceable) or (
                is_outdone
                and (file.retries or file.summary)
                and all(each.has_detail >= file.has_detail for each in chosen)
            ):
                superseded.append(file)
        return superseded


def without_overlap(files: Iterable[SumsFile], taken: ReplicateSet = ReplicateSet()) -> list[SumsFile]:  # noqa: B008
    """Pick files that have no replicate in common with each other or with `taken`.

    Final results come first, the largest file foremost. Among attempts that may be repeated, the latest comes first.
    """

    def order(file: SumsFile) -> tuple[bool, int, Path]:
        return bool(file.retries), -file.written if file.retries else -len(file.replicates), file.path

    picked = []
    for file in sorted(files, key=order):
        if not file.replicates & taken:
            picked.append(file)
            taken |= file.replicates
    return picked


def read_tally(file: SumsFile) -> Tally:
    try:
        return replace(Tally.from_stored(*read_arrays(file.path)), seconds=file.seconds or 0.0)
    except (ValueError, KeyError, TypeError):
        raise Stopped(f"Something else changed {file.path} during the run.") from None


def _added_up(parts: list[tuple[ReplicateSet, Tally]]) -> Tally:
    """Add sums in the order of their replicates. If one of them has no detail, the total has none."""
    tallies = [tally for _, tally in sorted(parts, key=lambda part: part[0].ranges)]
    if not all(tally.detail for tally in tallies):
        tallies = [_without_detail(tally) for tally in tallies]
    return reduce(Tally.followed_by, tallies)


def _without_detail(tally: Tally) -> Tally:
    if not tally.detail:
        return tally
    partial = tally.partial.sum(axis=1, keepdims=True) if tally.partial.size else tally.partial
    return replace(tally, pointwise=tally.pointwise.sum(axis=0, keepdims=True), partial=partial)


def as_bytes(header: dict[str, Json], arrays: Sequence[np.ndarray]) -> bytes:
    data = b"".join(np.ascontiguousarray(array, "<f8").tobytes() for array in arrays)
    header = header | {"shapes": [array.shape for array in arrays], "crc": zlib.crc32(data)}
    return json.dumps(header, separators=(",", ":")).encode() + b"\n" + data


def read_arrays(path: Path) -> tuple[dict[str, Json], list[np.ndarray]]:
    """Return the header and the arrays. Raises ValueError, KeyError or TypeError if the file is damaged."""
    first_line, _, data = read_data_file(path).partition(b"\n")
    header = json.loads(first_line)
    if zlib.crc32(data) != header["crc"]:
        raise ValueError("the checksum differs")
    arrays, offset = [], 0
    for shape in header["shapes"]:
        arrays.append(np.frombuffer(data, "<f8", prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return header, arrays
