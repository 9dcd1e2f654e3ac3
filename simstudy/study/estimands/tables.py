"""From the stored rows of a study of estimands to its tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy.files import replacing
from simstudy.study.config.factors import scenario_table
from simstudy.study.engine.task import kind_of
from simstudy.study.estimands.outputs import BOOKKEEPING, OUTPUTS, STATUS_COLUMN
from simstudy.study.estimands.scoring import PartScorer, Row, Scoring
from simstudy.study.estimands.storage import RowStore, common_schema, stack, with_schema
from simstudy.study.store.record import ResultKey
from simstudy.study.store.table_files import table_file

COLUMNS = Scoring.table_columns | {
    "failures": ["method", "replicate", "message"],
    "warnings": ["method", "message", "count"],
}
_MAX_FAILURES, _MAX_WARNINGS = 100, 20  # that are listed for one method in one cell


class EstimandTables:
    """The tables of a folder's current results. Only one cell's replicates are in memory at a time."""

    def __init__(self, store: RowStore, scoring: Scoring) -> None:
        self._store = store
        self._scoring = scoring
        self._record = store.record
        self._cells = list(self._record.scenarios)
        self._methods = list(self._record.with_role("methods"))
        self._levels = scenario_table(list(self._record.scenarios.values()) or [{}])[: len(self._cells)]
        self._levels.index = pd.Index(self._cells)

    def tabulate(self, cells: list[str] | None = None) -> dict[str, pd.DataFrame]:
        rows: dict[str, list[Row]] = {name: [] for name in COLUMNS}
        for cell in cells or self._cells:
            frames = self.frames(cell)
            scored = self.score(cell, frames)
            for name in scored:
                rows[name] += [{"cell": cell} | row for row in scored[name]]
            for method, frame in frames.items():
                labels = {"cell": cell, "method": method}
                rows["failures"] += [labels | row for row in _failures(frame)]
                rows["warnings"] += [labels | row for row in _warnings(frame)]
        has_estimands = any(row["estimand"] for row in rows["performance"])
        return {name: self._with_levels(rows[name], COLUMNS[name], has_estimands) for name in COLUMNS}

    def frames(self, cell: str, stop: int | None = None) -> dict[str, pd.DataFrame]:
        """Return each method's stored rows in the cell, of the replicates before `stop`."""
        return {method: table.to_pandas(use_threads=False) for method, table in self._rows(cell, stop)}

    def score(self, cell: str, frames: dict[str, pd.DataFrame]) -> dict[str, list[Row]]:
        return self._scoring.score(frames, self._levels_of(cell))

    def scorer(self, key: ResultKey, estimand: str, measure: str) -> PartScorer | None:
        return self._scoring.scorer(self.frames(key.cell), self._levels_of(key.cell), key.method, estimand, measure)

    def _levels_of(self, cell: str) -> Row:
        return {str(name): column[cell] for name, column in self._levels.items()}

    def estimates(self) -> pd.DataFrame:
        schema = self._estimates_schema()
        return pa.concat_tables([schema.empty_table(), *self._estimates(schema)]).to_pandas()

    def write_estimates(self) -> None:
        schema = self._estimates_schema()
        repetitive = [*self._levels, "method", "estimand", "truth", "warning", "error"]
        searchable = [*self._levels, "method", "replicate"]  # by these a reader can skip to one cell
        with (
            replacing(table_file(self._store.folder, "estimates")) as partial,
            pq.ParquetWriter(partial, schema, use_dictionary=repetitive, write_statistics=searchable) as writer,
        ):
            for table in self._estimates(schema):
                writer.write_table(table)

    def _estimates_schema(self) -> pa.Schema:
        stored = common_schema([schema for key in self._record.requests for schema in self._store.schemas(key)])
        outputs = [name for name in OUTPUTS if name in stored.names]
        outputs += sorted(name for name in stored.names if name not in (*OUTPUTS, *BOOKKEEPING, STATUS_COLUMN))
        columns = [*pa.Table.from_pandas(self._levels, preserve_index=False).schema, ("method", pa.string())]
        if "estimand" in stored.names:
            columns.append(("estimand", pa.string()))
        columns += [("replicate", pa.int64()), *map(stored.field, outputs)]
        if "truth" in stored.names or self._record.truths or self._record.earlier_truths:
            columns.append(("truth", pa.float64()))
        return pa.schema([*columns, ("seconds", pa.float64()), ("warning", pa.string()), ("error", pa.string())])

    def _estimates(self, schema: pa.Schema) -> Iterator[pa.Table]:
        """Yield the rows of one method in one cell at a time, with the cell's levels."""
        levels = pa.Table.from_pandas(self._levels, preserve_index=False)
        for position, cell in enumerate(self._cells):
            for method, table in self._rows(cell):
                labels = {name: levels[name][position] for name in levels.schema.names} | {"method": method}
                for name, value in labels.items():
                    table = table.append_column(name, pa.repeat(value, len(table)))
                yield with_schema(table, schema)

    def _rows(self, cell: str, stop: int | None = None) -> Iterator[tuple[str, pa.Table]]:
        for method in self._methods:
            key = ResultKey(method, cell)
            table = self._store.rows(key) if key in self._record.requests else None
            if table is None:
                continue
            if stop is not None:
                table = table.filter(pc.less(table["replicate"], stop))
            table = table.select([name for name in table.schema.names if name != STATUS_COLUMN])
            yield method, _explain_gaps(_with_truth(table, self._record.truth_of(key)))

    def _with_levels(self, rows: list[Row], columns: list[str], has_estimands: bool) -> pd.DataFrame:
        table = pd.DataFrame(rows, columns=["cell", *columns])
        levels = self._levels.loc[table["cell"]].reset_index(drop=True)
        shown = [name for name in columns if has_estimands or name != "estimand"]
        levels = levels.rename(columns={name: f"factors.{name}" for name in shown})  # a factor may be called deviations
        return pd.concat([levels, table[shown]], axis="columns")


def _with_truth(table: pa.Table, truth: float | dict[str, float] | None) -> pa.Table:
    """Add the cell's truth. It is not stored with the rows, so that it can be corrected without a new simulation."""
    if truth is None:
        return table
    if not isinstance(truth, dict):
        values = pa.array(np.full(len(table), truth))
    elif "estimand" in table.schema.names:
        positions = pc.index_in(table["estimand"], pa.array(list(truth), pa.string()))
        values = pa.array(list(truth.values()), pa.float64()).take(positions)
    else:
        values = pa.array(np.full(len(table), np.nan))
    others = [name for name in table.schema.names if name != "truth"]
    return table.select(others).append_column("truth", values)


def _explain_gaps(table: pa.Table) -> pa.Table:
    """Make a failure of each replicate that lacks an estimate, a truth or an estimand which the others have.

    Such a gap shows only beside the other replicates, which is why its message is not stored.
    """
    names = table.schema.names
    is_success = pc.is_null(table["error"]).to_numpy() if "error" in names else np.ones(len(table), bool)
    estimands, codes = _encode_estimands(table)
    errors = None
    for name in [name for name in ("estimate", "truth") if name in names]:
        is_absent = np.isnan(table[name].to_numpy())
        estimand_has_it = np.bincount(codes[is_success & ~is_absent], minlength=len(estimands)) > 0
        is_gap = is_success & is_absent & estimand_has_it[codes]
        if is_gap.any():
            if errors is None:
                errors = np.array(table["error"].to_pylist() if "error" in names else [None] * len(table), object)
            errors[is_gap] = _gap_message(name)
    omitted = []
    if len(estimands) > 1:
        omitted = _omitted_estimands(table["replicate"].to_numpy(), estimands, codes, is_success)
    if errors is not None:
        table = table.select([name for name in names if name != "error"])
        table = table.append_column("error", pa.array(errors, pa.string()))
    return stack([table, pa.Table.from_pylist(omitted)]).sort_by("replicate") if omitted else table


def _encode_estimands(table: pa.Table) -> tuple[list[str | None], np.ndarray]:
    """Return the names of the estimands, and for each row the position of its estimand among them."""
    if "estimand" not in table.schema.names:
        return [None], np.zeros(len(table), int)
    encoded = table["estimand"].combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _omitted_estimands(
    replicates: np.ndarray, estimands: list[str | None], codes: np.ndarray, is_success: np.ndarray
) -> list[Row]:
    """Return a row for each estimand that a call left out. A call that failed names none, and has its own message."""
    is_named = np.array([name is not None for name in estimands])[codes]
    is_answer = is_success | is_named
    answered, positions = np.unique(replicates[is_answer], return_inverse=True)
    is_returned = np.zeros((len(answered), len(estimands)), bool)
    is_returned[positions, codes[is_answer]] = True
    rows = []
    for position, code in np.argwhere(~is_returned & is_returned.any(axis=0)):
        name = estimands[code]
        error = _gap_message("unnamed estimand" if name is None else f"estimand {name!r}")
        rows.append({"replicate": int(answered[position]), "estimand": name, "error": error})
    return rows


def _gap_message(missing: str) -> str:
    return f"ValueError: there is no {missing}, though there is on other replicates"


def _failures(frame: pd.DataFrame) -> list[Row]:
    if "error" not in frame:
        return []
    failed = frame[frame["error"].notna()].drop_duplicates("replicate").head(_MAX_FAILURES)
    return [{"replicate": row.replicate, "message": row.error} for row in failed.itertuples()]


def _warnings(frame: pd.DataFrame) -> list[Row]:
    if "warning" not in frame:
        return []
    messages = frame.drop_duplicates("replicate")["warning"].dropna()
    by_kind = messages.groupby(messages.map(kind_of), sort=False)
    counted = by_kind.agg(["first", "size"]).sort_values("size", ascending=False, kind="stable").head(_MAX_WARNINGS)
    return [{"message": message, "count": count} for message, count in counted.itertuples(index=False)]
