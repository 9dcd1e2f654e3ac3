"""From a folder's stored replicates to its tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy.files import replacing
from simstudy.study.config.factors import as_columns
from simstudy.study.engine.task import kind_of
from simstudy.study.estimands.gaps import with_gaps_explained
from simstudy.study.estimands.outputs import BOOKKEEPING, OUTPUTS
from simstudy.study.estimands.parts import Parts, common_schema, conformed, key, stacked
from simstudy.study.estimands.scoring import Scoring
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import Record
from simstudy.study.store.table_files import table_file

COLUMNS = {
    "performance": ["method", "estimand", "measure", "value", "se", "replicates", "failures"],
    "comparisons": ["method", "estimand", "baseline", "measure", "value", "se", "replicates"],
    "failures": ["method", "replicate", "message"],
    "warnings": ["method", "message", "count"],
}
_MOST_FAILURES, _MOST_WARNINGS = 100, 20  # listed for each method in a cell


class Tables:
    """The tables of all that a folder holds. Only one cell's replicates are in memory at a time."""

    def __init__(self, record: Record, parts: Parts, scoring: Scoring | None = None) -> None:
        self._record, self._parts = record, parts
        meaning = record["meaning"]
        self._cells, self._methods = list(meaning["cells"]), list(meaning["methods"])
        self._levels = as_columns(list(meaning["cells"].values())).set_axis(self._cells)
        baseline = next(iter(record["baselines"].values()))
        self._scoring = scoring or Scoring.from_record(meaning.get("scoring", {"baseline": baseline}))

    @property
    def keys(self) -> list[str]:
        return [key(self._record, cell, method) for cell in self._cells for method in self._methods]

    def tabulate(self) -> dict[str, pd.DataFrame]:
        rows: dict[str, list[dict[str, object]]] = {name: [] for name in COLUMNS}
        for cell in self._cells:
            frames = self.frames(cell)
            for name, scored in self.score(cell, frames).items():
                rows[name] += [{"cell": cell} | row for row in scored]
            for method, frame in frames.items():
                labels = {"cell": cell, "method": method}
                rows["failures"] += [labels | row for row in _failures(frame)]
                rows["warnings"] += [labels | row for row in _warnings(frame)]
        named = any(row["estimand"] for row in rows["performance"])
        return {name: self._labelled(rows[name], COLUMNS[name], named) for name in COLUMNS}

    def frames(self, cell: str, stop: int | None = None) -> dict[str, pd.DataFrame]:
        """Each method's stored rows in the cell, of the replicates before `stop`."""
        return {method: table.to_pandas(use_threads=False) for method, table in self._rows(cell, stop)}

    def score(self, cell: str, frames: dict[str, pd.DataFrame]) -> dict[str, list[dict[str, object]]]:
        return self._scoring.score(frames, {str(name): column[cell] for name, column in self._levels.items()})

    def estimates(self) -> pd.DataFrame:
        return pa.concat_tables(self._estimates()).to_pandas()

    def write_estimates(self, folder: Folder) -> None:
        tables = self._estimates()
        empty = next(tables)
        labels = [*self._levels, "method", "estimand", "truth", "warning", "error"]
        with (
            replacing(table_file(folder.path, "estimates")) as partial,
            pq.ParquetWriter(partial, empty.schema, use_dictionary=labels, write_statistics=False) as writer,
        ):
            for table in tables:
                writer.write_table(table)

    def _estimates(self) -> Iterator[pa.Table]:
        """An empty table with all the columns, and then the rows, of one method in one cell at a time."""
        schemas = [schema for name in self.keys for schema in self._parts.schemas(name)]
        stored = common_schema(schemas)
        has_truth = "truth" in stored.names or self._record["meaning"]["truths"]
        outputs = [name for name in OUTPUTS if name in stored.names]
        outputs += sorted(name for name in stored.names if name not in (*OUTPUTS, *BOOKKEEPING))
        levels = pa.Table.from_pandas(self._levels, preserve_index=False)
        schema = pa.schema(
            [
                *levels.schema.remove_metadata(),
                ("method", pa.string()),
                *[("estimand", pa.string())] * ("estimand" in stored.names),
                ("replicate", pa.int64()),
                *map(stored.field, outputs),
                *[("truth", pa.float64())] * bool(has_truth),
                *(("seconds", pa.float64()), ("warning", pa.string()), ("error", pa.string())),
            ]
        )
        yield schema.empty_table()
        for row, cell in enumerate(self._cells):
            for method, table in self._rows(cell):
                labels = {name: levels[name][row] for name in levels.schema.names} | {"method": method}
                for name, value in labels.items():
                    table = table.append_column(name, pa.repeat(value, len(table)))
                yield conformed(table, schema)

    def _rows(self, cell: str, stop: int | None = None) -> Iterator[tuple[str, pa.Table]]:
        for method in self._methods:
            if tables := list(self._stored(cell, method)):
                table = stacked(tables)
                if stop is not None:
                    table = table.filter(pc.less(table["replicate"], stop))
                yield method, with_gaps_explained(table)

    def _stored(self, cell: str, method: str) -> Iterator[pa.Table]:
        """The parts, with the cell's truth, which is not stored with them so that it can be corrected."""
        truth = self._record["meaning"]["truths"].get(cell)
        for table in self._parts.tables(key(self._record, cell, method)):
            if truth is None:
                yield table
                continue
            if not isinstance(truth, dict):
                values = np.full(len(table), truth)
            elif "estimand" in table.schema.names:
                place = pc.index_in(table["estimand"], pa.array(list(truth), pa.string()))
                values = pa.array(list(truth.values())).take(place)
            else:
                values = np.full(len(table), np.nan)
            others = [name for name in table.schema.names if name != "truth"]
            yield table.select(others).append_column(
                "truth", values if isinstance(values, pa.ChunkedArray) else pa.array(values)
            )

    def _labelled(self, rows: list[dict[str, object]], columns: list[str], named: bool) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=["cell", *columns])
        levels = self._levels.loc[table["cell"]].reset_index(drop=True)
        return pd.concat([levels, table[[name for name in columns if named or name != "estimand"]]], axis="columns")


def _failures(frame: pd.DataFrame) -> list[dict[str, object]]:
    if "error" not in frame:
        return []
    failed = frame[frame["error"].notna()].drop_duplicates("replicate").head(_MOST_FAILURES)
    return [{"replicate": row.replicate, "message": row.error} for row in failed.itertuples()]


def _warnings(frame: pd.DataFrame) -> list[dict[str, object]]:
    if "warning" not in frame:
        return []
    messages = frame.drop_duplicates("replicate")["warning"].dropna()
    kinds = messages.groupby(messages.map(kind_of), sort=False)
    counted = kinds.agg(["first", "size"]).sort_values("size", ascending=False, kind="stable").head(_MOST_WARNINGS)
    return [{"message": message, "count": count} for message, count in counted.itertuples(index=False)]
