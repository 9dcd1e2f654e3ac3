"""From a folder's sums to its tables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstudy.study.config.factors import scenario_table
from simstudy.study.curves.cells import Cell, Key, find_baselines
from simstudy.study.curves.pairing import Pair, StoredErrors
from simstudy.study.curves.storage import SumStore
from simstudy.study.curves.summary import DETAILS, Measurement, Summary
from simstudy.study.curves.tally import Tally
from simstudy.study.estimate import Estimate, group_means
from simstudy.study.store.record import NO_FACTORS, Record

KEY = ["regression", "design", "k", "n", "estimator", "delta"]
_ERRORS = ["region", "h", "mise", "mise_se", "isb", "iv"]
_LOSS_PREFIX = "loss "  # in the table `batches`, where a loss may otherwise have the name of a built-in measure
_COUNTS = ["replicates", "failures"]
COLUMNS = {
    "summary": [
        *(*_ERRORS, "efficiency", "efficiency_se", *_COUNTS, "baseline", "at_edge", "chosen_h", "chosen_delta"),
        *("paired", "warnings", "weighting"),
    ],
    "curves": [*_ERRORS, *_COUNTS],
    "pointwise": ["h", "x", "bias", "variance", "mse", "replicates"],
    "coverage": ["region", "h", "level", "coverage", "coverage_se", *_COUNTS],
    "pointwise_coverage": ["h", "x", "level", "coverage", "coverage_se", "replicates"],
    "losses": ["region", "h", "loss", "value", "se", *_COUNTS],
    "failures": ["replicate", "h", "message"],
    "warnings": ["message", "count"],
    "batches": ["region", "h", "measure", "value", "deviations"],
}
Block = dict[str, Any]  # some rows of a table: arrays of one length, and single values that all the rows share
Blocks = Iterator[tuple[str, Block]]


def tabulate(store: SumStore) -> dict[str, pd.DataFrame]:
    """Return every table of the folder's current results."""
    record = store.record
    keys = sorted(map(Key.from_stored, record.requests), key=_row_order(record))
    regions = [name for name, *_ in record.shared["regions"]]
    blocks: dict[str, list[tuple[int, Block]]] = {name: [] for name in COLUMNS}  # each with its key's position
    errors: dict[Key, StoredErrors] = {}
    for position, key in enumerate(keys):
        files, content = store.contents(key.stored)
        if content is None:
            continue
        *_, estimator = store.components(key.stored)
        measurement = store.measurement(key.stored)
        found = list(_failures_and_warnings(content)) if isinstance(content, Tally) else []
        if isinstance(content, Tally) and estimator.definition["interval"]:
            found += _coverage(content, estimator.definition["interval"]["level"], regions, measurement)
        else:
            errors[key] = StoredErrors.of(store, key, files, content)
            found += _errors(errors[key].summary, regions, measurement.grid)
        if isinstance(content, Tally) and content.losses.size:
            found += _losses(content, [name for name, _ in estimator.dependencies["losses"]], regions)
        for name, block in found:
            blocks[name].append((position, block))

    baselines = find_baselines(errors, record.baselines)
    for position, key in enumerate(keys):
        if key in errors:
            baseline = errors[baselines[key]] if key in baselines else None
            blocks["summary"] += [(position, row) for row in _summary_rows(store, errors[key], baseline)]
    labels = key_columns(keys, record)
    return {name: _frame(labels, COLUMNS[name], found) for name, found in blocks.items()}


def _row_order(record: Record) -> Callable[[Key], tuple[float, ...]]:
    """Names come in the order in which they joined the study, and numbers in ascending order."""

    def positions(names: Iterable[str]) -> dict[str, int]:
        return {name: position for position, name in enumerate(names)}

    regressions = positions(record.with_role("regressions"))
    designs = positions(record.with_role("designs"))
    estimators = positions(record.with_role("estimators"))
    scenarios = positions(record.scenarios)

    def order(key: Key) -> tuple[float, ...]:
        regression, design, k, n = key.cell
        cell = regressions[regression], designs[design], k, n, scenarios[key.scenario]
        return *cell, estimators[key.estimator], key.delta or 0

    return order


def _summary_rows(store: SumStore, ours: StoredErrors, baseline: StoredErrors | None) -> Iterator[Block]:
    for region, (name, _, _, weight_formula) in enumerate(store.record.shared["regions"]):
        pair = Pair.of(store, ours, baseline, region) if baseline else Pair(np.nan, ())
        efficiency = pair.efficiency(region)
        yield _best(ours.summary, region) | {
            "region": name,
            "efficiency": efficiency.value if efficiency else np.nan,
            "efficiency_se": efficiency.se if efficiency else np.nan,
            "paired": pair.count,
            "baseline": store.record.baselines[ours.key.estimator] or "",
            "weighting": "formula" if weight_formula else store.weighting(ours.key.stored),
        }


def _errors(summary: Summary, regions: list[str], grid: np.ndarray) -> Blocks:
    values = _swept(summary.values)
    for region, name in enumerate(regions):
        best = summary.best_index(region)
        mise, isb = summary.mise[region], summary.isb[region]
        errors = {"mise": mise, "mise_se": summary.mise_se[region], "isb": isb, "iv": np.maximum(mise - isb, 0)}
        yield "curves", _every_value(name, values, summary.counts[region], summary.done) | errors
        least = {"measure": "least", "value": mise[best : best + 1], "deviations": [summary.deviations[region]]}
        yield "batches", {"region": name, "h": values[best : best + 1]} | least
        if summary.detail:
            for measure, rows in zip(DETAILS, summary.details[region], strict=True):
                detail = {"measure": measure, "value": rows[:, 0], "deviations": list(rows[:, 1:])}
                yield "batches", {"region": name, "h": values} | detail
    bias, mse = summary.pointwise
    best = summary.best_index(0)
    along_x = {"x": grid, "bias": bias, "variance": np.maximum(mse - bias**2, 0), "mse": mse}
    yield "pointwise", along_x | {"h": values[best], "replicates": int(summary.counts[0, best])}


def _best(summary: Summary, region: int) -> Block:
    best = summary.best_index(region)
    mise, isb = summary.mise[region, best], summary.isb[region, best]
    replicates = int(summary.counts[region, best])
    is_a_grid = len(summary.values) > 1 and not any(isinstance(value, str) for value in summary.values)
    value = summary.values[best]
    return {
        "h": value if isinstance(value, str) else float(value),
        "mise": mise,
        "mise_se": summary.mise_se[region, best],
        "isb": isb,
        "iv": np.maximum(mise - isb, 0),
        "replicates": replicates,
        "failures": summary.done - replicates,
        "at_edge": is_a_grid and best in (0, len(summary.values) - 1),
        "chosen_h": summary.chosen[region, 0],
        "chosen_delta": summary.chosen[region, 1],
        "warnings": int(summary.warned[region]),
    }


def _coverage(tally: Tally, level: float, regions: list[str], measurement: Measurement) -> Blocks:
    values = _swept(tally.values)
    by_group = np.broadcast_to(tally.counts, tally.integrated.shape)
    counts = by_group.sum(axis=0)
    totals = measurement.weights.sum(axis=1)[:, None]
    coverage, deviations = group_means(tally.integrated / totals, by_group)
    for region, name in enumerate(regions):
        rows = _every_value(name, values, counts[region], tally.done)
        se = np.linalg.norm(deviations[:, region], axis=0)
        yield "coverage", rows | {"level": level, "coverage": coverage[region], "coverage_se": se}
        yield (
            "batches",
            rows | {"measure": "coverage", "value": coverage[region], "deviations": list(deviations[:, region].T)},
        )
    covered = tally.by_point(0)[:, 0].sum(axis=0)
    for value, hits, count in zip(values, covered, counts[0], strict=True):
        share = hits / (count or np.nan)
        along_x = {"x": measurement.grid, "coverage": share, "coverage_se": np.sqrt(share * (1 - share) / (count or 1))}
        yield "pointwise_coverage", along_x | {"h": value, "level": level, "replicates": int(count)}


def _losses(tally: Tally, names: list[str], regions: list[str]) -> Blocks:
    mean, deviations = group_means(tally.losses, tally.counts[:, None])
    se = np.linalg.norm(deviations, axis=0)
    for region, region_name in enumerate(regions):
        rows = _every_value(region_name, _swept(tally.values), tally.counts[:, region].sum(axis=0), tally.done)
        for loss, name in enumerate(names):
            yield "losses", rows | {"loss": name, "value": mean[loss, region], "se": se[loss, region]}
            of_loss = {"measure": _LOSS_PREFIX + name, "value": mean[loss, region]}
            yield "batches", rows | of_loss | {"deviations": list(deviations[:, loss, region].T)}


def _failures_and_warnings(tally: Tally) -> Blocks:
    for replicate, value, message in tally.failures:
        yield "failures", {"replicate": replicate, "h": value, "message": message}
    for message, count in tally.warnings.values():
        yield "warnings", {"message": message, "count": count}


def _swept(values: tuple[float | str, ...]) -> np.ndarray:
    return np.array(values, object if any(isinstance(value, str) for value in values) else float)


def _every_value(region: str, values: np.ndarray, counts: np.ndarray, done: int) -> Block:
    replicates = counts.astype(int)
    return {"region": region, "h": values, "replicates": replicates, "failures": done - replicates}


def key_columns(keys: list[Key], record: Record) -> pd.DataFrame:
    """Return a row for each key, with its factors, its estimator and its δ."""
    cells = pd.DataFrame([key.cell for key in keys], columns=Cell._fields)
    members = pd.DataFrame([key.member for key in keys], columns=["estimator", "delta"]).astype({"delta": float})
    scenarios = record.scenarios or {NO_FACTORS: {}}
    levels = scenario_table(list(scenarios.values())).set_axis(list(scenarios))
    return pd.concat(
        [cells, levels.loc[[key.scenario for key in keys]].reset_index(drop=True), members], axis="columns"
    )


def _frame(labels: pd.DataFrame, columns: list[str], blocks: list[tuple[int, Block]]) -> pd.DataFrame:
    """The blocks one under another. A column is an array in all of them or in none."""
    if not blocks:
        return pd.DataFrame(columns=[*labels, *columns])
    arrays = [name for name in columns if isinstance(blocks[0][1][name], np.ndarray | list)]
    frame = labels.take([place for place, _ in blocks]).reset_index(drop=True)
    for name in columns:
        if name not in arrays:
            frame[name] = [block[name] for _, block in blocks]
    sizes = [len(block[arrays[0]]) for _, block in blocks] if arrays else 1
    frame = frame.take(np.repeat(np.arange(len(blocks)), sizes)).reset_index(drop=True)
    for name in arrays:
        pieces = [block[name] for _, block in blocks]
        frame[name] = [row for piece in pieces for row in piece] if name == "deviations" else np.concatenate(pieces)
    return frame[[*labels, *columns]]


def deviations_of_values(batches: pd.DataFrame, summary: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    """Return the rows of `batches` under the names of their measures, with further rows for the efficiencies."""
    keys = [*factors, "estimator", "delta", "region"]
    least = batches[batches["measure"] == "least"]
    smallest_delta = least.sort_values("delta", kind="stable").drop_duplicates([*factors, "estimator", "region"])
    of_baseline = smallest_delta.rename(columns={"estimator": "baseline"}).drop(columns=["delta", "h", "measure"])
    pairs = least.merge(summary[[*keys, "baseline"]], on=keys)
    pairs = pairs.merge(of_baseline, on=[*factors, "baseline", "region"], suffixes=("", " of baseline"))
    ours = map(Estimate, pairs["value"], pairs["deviations"])
    theirs = map(Estimate, pairs["value of baseline"], pairs["deviations of baseline"])
    ratios = [(baseline / error).deviations for error, baseline in zip(ours, theirs, strict=True)]
    efficiencies = pairs.assign(measure="efficiency", deviations=pd.Series(ratios, dtype=object))
    names = batches["measure"].astype(str).replace("least", "mise").str.removeprefix(_LOSS_PREFIX)
    columns = [*keys, "h", "measure", "deviations"]
    rows = pd.concat([batches.assign(measure=names)[columns], efficiencies[columns]], ignore_index=True)
    return rows.drop_duplicates(columns[:-1], keep="last")
