"""The study's results against a published table: the comparison of each entry, and its section in the report."""

import logging
import math
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, counted, first_few
from simstudy.results.agreement import JUMP_WITH_TIES, SIZE, Agreement, has_many_ties, holm, is_binomial
from simstudy.results.formatting import plain
from simstudy.results.labels import Labels, describe, measure_label, study_labels
from simstudy.results.long_table import groups, long_table, measure_names, varying
from simstudy.results.printed_table import PublishedTable, PublishedValue, level_key, unmatched, with_table_inline
from simstudy.results.stored import StoredResults
from simstudy.study import measures
from simstudy.study.base import StudyKind
from simstudy.study.config.values import Config
from simstudy.study.estimands.scoring import dominated_measures

log = logging.getLogger("simstudy")
Row = dict[str, Any]
NUMBER_COLUMNS = ["published", "value", "se", "p", "agrees", "published_se", "p_adjusted", "detectable"]


def has_published(results: StoredResults) -> bool:
    return any(study.config.get("published") for study in results.studies)


def compare_with_published(results: StoredResults, given: object = None) -> pd.DataFrame:
    """A row for each entry of a published table, in its order, and for each alternative reading.

    `given` has the form of the key `published`. By default it is the study's own.
    """
    if given is None and not has_published(results):
        raise InputError("This study has no published table; give one with the key `published`, and run it again.")
    return results.join(_compare_study(study, given) for study in results.studies)


def _compare_study(results: StoredResults, given: object) -> pd.DataFrame:
    if given is None and not has_published(results):
        return pd.DataFrame()
    published = _published_table(results, given)
    ours = _OurRows(results, published)
    compared = []
    for entry in published.entries:
        for row in ours.matching(entry):
            compared.append((row, _agreement(row, entry, published, results.study_kind)))
    table = pd.DataFrame([row for row, _ in compared], columns=[*ours.key_columns, "measure"])
    tests = [agreement for _, agreement in compared]
    is_judged = np.array([ours.can_be_judged(row) for row, _ in compared], bool)
    p = np.where(is_judged, np.array([test.p_value() for test in tests], float), np.nan)

    # Each reading of the paper is a separate replication, with its own allowance for the number of comparisons.
    adjusted, counts = np.full(p.size, np.nan), np.ones(p.size, int)
    for _, rows in groups(table, published.alternatives):
        adjusted[rows.index] = holm(p[rows.index])
        counts[rows.index] = len(rows)
    agrees = pd.Series(adjusted >= SIZE)
    detectable = [test.detectable_difference(count) for test, count in zip(tests, counts, strict=True)]
    numbers: dict[str, Any] = {
        "published": [test.published for test in tests],
        "value": [test.value for test in tests],
        "se": [test.se for test in tests],
        "p": p,
        "agrees": agrees if is_judged.all() else agrees.astype("boolean").where(is_judged),
        "published_se": [test.their_se for test in tests],
        "p_adjusted": adjusted,
        "detectable": np.where(is_judged, detectable, np.nan),
    }
    if given is not None and (absent := ours.absent_measures):
        log.warning("The study has no measure %s, so those entries are left out.", first_few(absent))
    if given is not None and not is_judged.all():
        log.warning("%s", _about_unjudged(int((~is_judged).sum())))
    return table.rename(columns={name: f"factors.{name}" for name in NUMBER_COLUMNS}).assign(**numbers)


def _published_table(results: StoredResults, given: object = None) -> PublishedTable:
    config: Config = results.config
    if given is not None:
        config = with_table_inline(results.config | {"published": given}, study_labels(results))
    return PublishedTable.from_config(config["published"], results.factors, results.study_kind)


class _OurRows:
    """The study's values, looked up by the keys that an entry of the published table gives."""

    def __init__(self, results: StoredResults, published: PublishedTable) -> None:
        kind = results.study_kind
        self._results = results
        self._method_column = kind.method_column
        self._alternatives = published.alternatives
        self._may_skip = published.partial or bool(results.swept)  # `compare` on a sweep reaches each job
        along = [name for name in kind.axes if name in published.entries[0].keys]
        self._measures = measure_names(results, along)
        wanted = [name for name in self._measures if any(entry.measure == name for entry in published.entries)]
        self.absent_measures = sorted({entry.measure for entry in published.entries} - set(self._measures))
        self._warnings = results.warnings.to_dict("records") if results.has("warnings") else []
        # The usual measures include the empty row of a method that never succeeded.
        usual = long_table(results, by=along).measures
        table = long_table(results, [*wanted, *usual], by=along)
        has_fallback = isinstance(results.scoring.on_failure, dict)
        rows = table.rows.assign(left_out=0 if has_fallback else table.rows.get("failures", 0))
        self.key_columns = list(dict.fromkeys([*results.factors, *table.method_columns, *table.factors]))
        self._rows: list[Row] = rows.to_dict("records")  # type: ignore[assignment]
        self._indexes: dict[tuple[str, ...], dict[tuple[object, ...], list[Row]]] = {}

    def can_be_judged(self, row: Row) -> bool:
        """False if the row's standard error says too little for an honest test."""
        doubts = [each for each in self._warnings if row["measure"] in dominated_measures(each["message"])]
        if row["measure"] in JUMP_WITH_TIES:
            doubts += self._cells_with_ties
        return not any(
            all(level_key(doubt[name]) == level_key(row[name]) for name in self.key_columns if name in doubt)
            for doubt in doubts
        )

    @cached_property
    def _cells_with_ties(self) -> list[Row]:
        estimates = self._results.estimates
        cells = groups(estimates, [name for name in self.key_columns if name in estimates])
        return [levels for levels, rows in cells if has_many_ties(rows["estimate"].to_numpy(float))]

    def matching(self, entry: PublishedValue) -> list[Row]:
        """The entry's row for each alternative reading."""
        keys = {self._method_column if name == "method" else name: level for name, level in entry.keys.items()}
        in_cell = self._index(tuple(keys)).get(tuple(map(level_key, keys.values())), [])
        # Levels that differ only in their case or spacing are told apart by their exact spelling.
        in_cell = [row for row in in_cell if all(row[name] == keys[name] for name in keys)] or in_cell
        rows = [row for row in in_cell if row["measure"] == entry.measure]
        if not rows:  # a method that never succeeded has no value, which is a disagreement and not a wrong entry
            rows = [row | {"measure": entry.measure} for row in in_cell if row.get("replicates") == 0]
        if not rows and not self._may_skip:
            raise self._explain_no_match(entry, keys)
        for name in self.key_columns:
            levels = list(dict.fromkeys(str(row[name]) for row in rows))
            if len(levels) > 1 and name not in self._alternatives:
                raise InputError(
                    f"published: the entry {entry} matches several results, with {name} = {', '.join(levels[:10])}. "
                    f"Add a column {name} to the table, or choose a level with `where: {{{name}: {levels[0]}}}`, or "
                    f"compare the table with each level by `alternatives: [{name}]`."
                )
        return rows

    def _index(self, names: tuple[str, ...]) -> dict[tuple[object, ...], list[Row]]:
        if names not in self._indexes:
            self._indexes[names] = defaultdict(list)
            for row in self._rows:
                self._indexes[names][tuple(level_key(row.get(name)) for name in names)].append(row)
        return self._indexes[names]

    def _explain_no_match(self, entry: PublishedValue, keys: dict[str, Any]) -> InputError:
        if entry.measure not in self._measures:
            return unmatched(entry, "measure", self._measures)
        for name, level in keys.items():
            if (level_key(level),) not in self._index((name,)):
                return unmatched(entry, name, [row.get(name) for row in self._rows])
        return unmatched(entry)


def _agreement(row: Row, entry: PublishedValue, published: PublishedTable, kind: StudyKind) -> Agreement:
    measure = measures.describe(entry.measure)
    replicates = max(row["replicates"], 1)
    is_rate = kind.counts_events and (measure.is_rate or is_binomial(row["value"], row["se"], replicates))
    their_replicates = None
    if published.replicates and (entry.se != 0 or entry.se_rounding):
        # The authors will have left out as large a share of their replicates as we did.
        their_replicates = published.replicates * replicates / (replicates + row.get("left_out", 0))
    if not kind.counts_events and math.isnan(row["se"]) and not math.isnan(row["value"]):
        raise InputError(
            f"published: the study has no standard error for the entry {entry}, so it cannot be tested. "
            "Compare mise, efficiency, coverage or a loss."
        )
    return Agreement(
        row["value"],
        row["se"],
        replicates,
        entry.value,
        published_se=entry.se,
        published_replicates=their_replicates,
        rounding=entry.rounding,
        se_rounding=entry.se_rounding,
        is_rate=is_rate and 0 <= entry.value <= 1,
        is_positive=measure.is_positive,
        is_light_tailed=measure.is_light_tailed,
        max_df=kind.error_df,
    )


def reading_columns(results: StoredResults, table: pd.DataFrame) -> list[str]:
    """The columns that tell apart the separate comparisons of the whole table."""
    first = next(filter(has_published, results.studies))
    return varying(table, [*results.join.sources, *_published_table(first).alternatives])


def summary_sentences(results: StoredResults, labels: Labels) -> list[str]:
    """How many entries agree, and how large a difference could have been found."""
    try:
        table = compare_with_published(results)
    except InputError as error:  # as when the table's cells were dropped from the folder
        return [str(error)]
    if table.empty:
        return ["No entry of the published table matches this study's cells."]
    sentences = []
    for levels, rows in groups(table, reading_columns(results, table)):
        reading = f" ({describe(levels, labels)})" if levels else ""
        judged = counted(int(rows["agrees"].count()), "published value")
        sentences.append(f"{rows['agrees'].sum()} of {judged} agree with ours{reading}.")
    if unjudged := int(table["agrees"].isna().sum()):
        sentences.append(_about_unjudged(unjudged))
    if left_out := _entries_left_out(results):
        sentences.append(f"No result matches {len(left_out)} of the table's entries, such as {left_out[0]}.")
        if absent := sorted({entry.rpartition("measure = ")[2] for entry in left_out} - set(table["measure"])):
            sentences.append(f"No entry of {first_few(absent)} is compared.")
    sizes = [
        f"{plain(rows['detectable'].median(), 2)} in {measure_label(levels['measure'], labels)} "
        f"(at most {plain(rows['detectable'].max(), 2)})"
        for levels, rows in groups(table.dropna(subset="detectable"), ["measure"])
    ]
    if sizes:
        sentences.append(f"In a typical entry, the comparison could detect a difference of {'; '.join(sizes)}.")
    return sentences


def _about_unjudged(count: int) -> str:
    reason = "a few extreme replicates, or ties among the estimates, make our standard error unreliable"
    return f"{counted(count, 'value')} cannot be judged, since {reason}."


def _entries_left_out(results: StoredResults) -> list[str]:
    """The entries of a partial table that match no result, in any job."""
    is_matched: dict[str, bool] = defaultdict(bool)
    for study in filter(has_published, results.studies):
        published = _published_table(study)
        if published.partial:
            ours = _OurRows(study, published)
            for entry in published.entries:
                is_matched[str(entry)] |= bool(ours.matching(entry))
    return [entry for entry, matched in is_matched.items() if not matched]
