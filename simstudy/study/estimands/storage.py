"""How a study of estimands stores its results: Parquet files with a row for each replicate and estimand."""

import io
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy.compat import folders as older_formats
from simstudy.files import read_shared
from simstudy.study.config.factors import Scenario
from simstudy.study.config.values import Json
from simstudy.study.engine.task import Status
from simstudy.study.estimands.outputs import STATUS_COLUMN
from simstudy.study.store.data_files import DataFile, ReplicateSet, Retry
from simstudy.study.store.record import FORMAT, GENERATOR, Component, ComponentId, ResultKey
from simstudy.study.store.store import Store, UsedFile, read_data_file

_HEADER_KEY = b"simstudy"  # in the Parquet file's metadata
# New rows join a file that holds fewer replicates than this, so that slow methods do not leave many small files.
_SMALL_FILE = 10_000


class RowStore(Store[DataFile]):
    """Rows can be taken from several files, so each replicate is chosen by itself."""

    suffixes = (".parquet",)

    def components(self, key: ResultKey) -> list[Component]:
        return [self.record.components[GENERATOR], self.record.components[ComponentId("methods", key.method)]]

    def inputs(self, key: ResultKey) -> Scenario:
        """Cells that differ only in factors which neither function takes have the same results, and share them."""
        generator, method = self.components(key)
        levels = key.levels
        of_generator = {f"generate.{name}": level for name, level in generator.inputs(levels).items()}
        return of_generator | {f"method.{name}": level for name, level in method.inputs(levels).items()}

    def scoring_of(self, key: ResultKey) -> Json:
        scoring = self.record.scoring
        # An own measure's description is only shown in the report.
        own_measures = {name: entry | {"about": ""} for name, entry in scoring.get("measures", {}).items()}
        return [self.record.truth_of(key), scoring | {"measures": own_measures}]

    def read_header(self, path: Path) -> DataFile:
        table = _read_table(path)
        if older_formats.is_old_file(path):
            errors = table["error"].to_pylist() if "error" in table.schema.names else [None] * len(table)
            file = older_formats.estimates_header(path, table["replicate"].to_pylist(), errors)
        else:
            file = DataFile.from_header(path, json.loads(table.schema.metadata[_HEADER_KEY]))
        return replace(file, seconds=seconds_of_method(table)) if file.seconds is None else file

    def choose(self, files: list[DataFile]) -> list[UsedFile[DataFile]]:
        """A replicate's final result is preferred. Failing that, its latest attempt is used."""
        newest_first = sorted(files, key=lambda file: (-file.written, file.path))
        chosen: dict[DataFile, ReplicateSet] = {}
        taken = ReplicateSet()
        for file in newest_first:
            chosen[file] = file.replicates - file.unsettled - taken
            taken |= chosen[file]
        for file in newest_first:
            attempts = file.unsettled - taken
            chosen[file] |= attempts
            taken |= attempts
        used_files = [UsedFile(file, replicates) for file, replicates in chosen.items() if replicates]
        return sorted(used_files, key=lambda used: used.replicates.ranges)

    def rows(self, key: ResultKey) -> pa.Table | None:
        """Return the key's current rows in the order of their replicates, or None if it has none."""

        def read_used_files() -> list[pa.Table]:
            return [rows_of(file, replicates) for file, replicates in self.used_files(key)]

        tables = self.read(read_used_files)
        return _in_order(stack(tables)) if tables else None

    def schemas(self, key: ResultKey) -> list[pa.Schema]:
        return self.read(
            lambda: [pq.read_schema(pa.BufferReader(read_shared(used.file.path))) for used in self.used_files(key)]
        )

    def add(self, key: ResultKey, rows: pa.Table, timeout: float | None, seconds: float) -> None:
        """Store a piece's rows, which took so many seconds. `timeout` is the limit that its calls had."""
        replicates = ReplicateSet.of(rows["replicate"].to_numpy())
        retries: dict[float | None, ReplicateSet] = {None: _with_status(rows, Status.ENVIRONMENT)}
        if timeout is not None:
            retries[timeout] = _with_status(rows, Status.TIMEOUT)
        absorbed, tables = [], [rows]
        for file in sorted(self.files(key), key=lambda file: (bool(file.retries), -file.written)):
            is_small = len(file.replicates) < _SMALL_FILE and len(replicates) < 2 * _SMALL_FILE
            if is_small and self.may_absorb(file) and file.format == FORMAT:
                kept = file.replicates - replicates
                if (file.replicates - file.unsettled) & ReplicateSet.union(retries.values()):
                    continue  # it has a final result where these rows have only a failed attempt
                try:
                    tables.append(rows_of(file, kept))
                except FileNotFoundError:
                    continue  # another process has absorbed it
                for retry in file.retries:
                    retries[retry.timeout] = retries.get(retry.timeout, ReplicateSet()) | (retry.replicates & kept)
                replicates |= kept
                seconds += file.seconds_for(len(kept))
                absorbed.append(file)
        unsettled = [Retry(numbers, limit) for limit, numbers in retries.items() if numbers]
        self._write(key, _in_order(stack(tables)), replicates, unsettled, seconds)
        self.remove_superseded([(key, file) for file in absorbed])

    def _write(
        self, key: ResultKey, rows: pa.Table, replicates: ReplicateSet, retries: list[Retry], seconds: float
    ) -> None:
        failed = ReplicateSet()
        if "error" in rows.schema.names:
            failed = ReplicateSet.of(rows["replicate"].filter(pc.is_valid(rows["error"])).to_numpy())
        file = self.new_file(key, replicates, len(failed), retries, seconds)
        rows = rows.replace_schema_metadata({_HEADER_KEY: json.dumps(file.header())})
        text_columns = [column.name for column in rows.schema if column.type == pa.string()]
        contents = io.BytesIO()
        pq.write_table(rows, contents, use_dictionary=text_columns, write_page_checksum=True, write_statistics=False)
        self.write(file, ".parquet", contents.getvalue())


def seconds_of_method(rows: pa.Table) -> float:
    """Return the time of the calls that gave these rows. A call has a row for each estimand, each with its time."""
    if "seconds" not in rows.schema.names:
        return 0.0
    _, firsts = np.unique(rows["replicate"].to_numpy(), return_index=True)
    return float(np.nansum(rows["seconds"].to_numpy().astype(float)[firsts]))


def rows_of(file: DataFile, replicates: ReplicateSet) -> pa.Table:
    """Read the rows of these replicates from one file."""
    table = _read_table(file.path)
    if replicates == file.replicates:
        return table
    return table.filter(replicates.contains(table["replicate"].to_numpy()))


def common_schema(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """Return a schema with every column of any of these. A column that is text somewhere is text everywhere."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for column in schema:
            if types.get(column.name) != pa.string() and (column.type != pa.null() or column.name not in types):
                types[column.name] = column.type
    return pa.schema(types)


def with_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Return the table with exactly these columns. One that it lacks is empty."""
    columns = []
    for column in schema:
        if column.name in table.schema.names:
            columns.append(table[column.name].cast(column.type))
        else:
            columns.append(pa.nulls(len(table), column.type))
    return pa.table(columns, schema=schema)


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    """Put tables one under another, although their columns may differ."""
    schema = common_schema([table.schema for table in tables])
    return pa.concat_tables([with_schema(table, schema) for table in tables])


def _in_order(rows: pa.Table) -> pa.Table:
    replicates = rows["replicate"].to_numpy()
    return rows if (np.diff(replicates) >= 0).all() else rows.take(np.argsort(replicates, kind="stable"))


def _with_status(rows: pa.Table, status: Status) -> ReplicateSet:
    if STATUS_COLUMN not in rows.schema.names:
        return ReplicateSet()
    has_status = pc.equal(rows[STATUS_COLUMN].cast(pa.string()), str(status))
    return ReplicateSet.of(rows["replicate"].filter(has_status).to_numpy())


def _read_table(path: Path) -> pa.Table:
    """The bytes are read first, so that a fault of the disk is not taken for a damaged file."""
    contents = pa.BufferReader(read_data_file(path))
    try:
        return pq.ParquetFile(contents, page_checksum_verification=True).read(use_threads=False)
    except OSError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
