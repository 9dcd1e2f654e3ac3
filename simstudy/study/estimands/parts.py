"""The stored replicates: for each method in each cell, a run of Parquet files in `replicates/`."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy.errors import Stopped
from simstudy.files import replacing
from simstudy.study.engine.task import is_raised
from simstudy.study.estimands.task import Columns
from simstudy.study.store.record import Record, digest

# New rows are added to the last file while it holds fewer than this, so that slow methods do not leave many files.
_SMALL = 10_000
TIMED_OUT = "TimeoutError: it took more than the timeout of "


class _Part(NamedTuple):
    path: Path
    start: int
    stop: int
    limits: dict[int, float]  # by replicate, the timeout that it outlasted

    @classmethod
    def of(cls, path: Path, table: pa.Table) -> "_Part":
        replicates = table["replicate"]
        limits = {}
        if "error" in table.schema.names:
            late = table.select(["replicate", "error"]).filter(pc.starts_with(table["error"], TIMED_OUT))
            limits = {
                row["replicate"]: float(row["error"].removeprefix(TIMED_OUT).split()[0]) for row in late.to_pylist()
            }
        return cls(path, replicates[0].as_py(), replicates[-1].as_py() + 1, limits)


def key(record: Record, cell: str, method: str) -> str:
    """What names the files. It changes with the stamp of the generator or the method."""
    meaning = record["meaning"]
    return digest([cell, method, meaning["generate"]["stamp"], meaning["methods"][method]["stamp"]])


class Parts:
    """Each key's files, as far as they are whole and follow on from replicate 0."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "replicates"
        self._parts: dict[str, list[_Part]] = defaultdict(list)
        for path in sorted(self._folder.glob("*-*.parquet")):
            name = path.name.partition("-")[0]
            try:
                part = _Part.of(path, _read(path))
            except (OSError, ValueError, KeyError, IndexError):
                logging.getLogger("simstudy").warning("%s is damaged, so it is left out; a run recomputes it.", path)
                continue
            if part.start == self.done(name):
                self._parts[name].append(part)

    def done(self, key: str) -> int:
        return self._parts[key][-1].stop if self._parts[key] else 0

    def to_retry(self, key: str, timeout: float | None) -> list[int]:
        """The replicates that timed out under a lower limit than this."""
        limits = (item for part in self._parts[key] for item in part.limits.items())
        return [replicate for replicate, limit in limits if is_raised(limit, timeout)]

    def tables(self, key: str) -> Iterator[pa.Table]:
        for part in self._parts[key]:
            yield _read(part.path)

    def schemas(self, key: str) -> list[pa.Schema]:
        return [pq.read_schema(part.path) for part in self._parts[key]]

    def add(self, key: str, replicates: Sequence[int], blocks: list[Columns]) -> None:
        """Store the next replicates."""
        parts = self._parts[key]
        start = replicates[0]
        tables = [_as_table(block) for block in blocks]
        if parts and parts[-1].stop - parts[-1].start < _SMALL:
            last = parts.pop()
            start = last.start
            tables.insert(0, _read_again(last))
        self._folder.mkdir(exist_ok=True)
        parts.append(_write(self._folder / f"{key}-{start:010d}.parquet", stacked(tables)))

    def replace(self, key: str, blocks: list[Columns]) -> None:
        """Store these rows in place of those of the same replicates."""
        new = stacked([_as_table(block) for block in blocks])
        replicate = pc.field("replicate")
        for index, part in enumerate(self._parts[key]):
            rows = new.filter((replicate >= part.start) & (replicate < part.stop))
            if len(rows):
                old = _read_again(part)
                others = old.filter(pc.invert(pc.is_in(old["replicate"], rows["replicate"])))
                self._parts[key][index] = _write(part.path, stacked([others, rows]).sort_by("replicate"))

    def drop_all_but(self, keys: Collection[str]) -> None:
        """Delete the files that are out of use."""
        kept = {part.path for key in keys for part in self._parts[key]}
        for path in set(self._folder.glob("*-*.parquet")) - kept:
            path.unlink()


def common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """Every column of any of them. One that is text somewhere is text everywhere."""
    kinds: dict[str, pa.DataType] = {}
    for column in (column for schema in schemas for column in schema):
        if kinds.get(column.name) != pa.string():
            kinds[column.name] = column.type
    return pa.schema(kinds)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    columns = [
        table[column.name].cast(column.type) if column.name in table.schema.names else pa.nulls(len(table), column.type)
        for column in schema
    ]
    return pa.table(columns, schema=schema)


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    schema = common_schema([table.schema for table in tables])
    return pa.concat_tables([conformed(table, schema) for table in tables])


def _as_table(block: Columns) -> pa.Table:
    return pa.table({name: values for name, values in block.items() if name != "error_status"})


def _write(path: Path, table: pa.Table) -> _Part:
    with replacing(path) as partial:
        write_options = {"write_page_checksum": True, "write_statistics": False}
        pq.write_table(table, partial, use_dictionary=["estimand", "warning", "error"], **write_options)
    return _Part.of(path, table)


def _read_again(part: _Part) -> pa.Table:
    try:
        return _read(part.path)
    except (OSError, ValueError):
        raise Stopped(f"Something else changed {part.path} during the run.") from None


def _read(path: Path) -> pa.Table:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        return file.read(use_threads=False)
