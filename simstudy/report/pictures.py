"""The pictures that any study gets, by name: for `Results.plot`, and for the folder's figures/."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simstudy.errors import InputError, choice
from simstudy.report import curve_figures, estimand_figures, keys
from simstudy.report.claims import NotRun
from simstudy.report.formatting import shown
from simstudy.study.results import StoredResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "curves": ("efficiency", "curves", "pointwise", "failures"),
    "estimands": ("performance", "estimates", "nested_loop", "zip", "failures"),
}
_CAPTIONS = {
    "performance": "The measures\nBars are two Monte Carlo standard errors on each side. A line marks the ideal value.",
    "estimates": "The estimates\nEach method's estimates, thinned evenly to 250 with the extremes kept.",
    "nested_loop": "Across the factors\nA nested-loop plot: each step is one cell, whose levels the bottom lines give.",
    "zip": "The intervals\nA zip plot: intervals ranked by their distance from the truth. If 95% cover it, the "
    "colour changes at the dashed line.",
    "failures": "Failures\nThe share of replicates on which each method failed.",
}
_MOST_FIGURES = 24
_MOST_LINES = 8
_MOST_PANELS = 3  # along either side of a figure


def plot(results: StoredResults, kind: str | None, where: Mapping[str, object], labels: keys.Labels) -> "Figure":
    kind = choice("plot", kind or _KINDS[results.kind][0], _KINDS[results.kind])
    cells = keys.cell_columns(results)
    if kind in ("curves", "pointwise", "estimates", "zip"):
        table = getattr(results, "estimates" if kind == "zip" else kind)
    else:
        table = results.summary if kind == "efficiency" else keys.main_rows(results)
    if table.empty:
        raise NotRun(f"The study has no rows for the plot {kind!r}.")
    table = keys.selected(table, where)
    if kind == "failures":
        return estimand_figures.failures_figure(table, cells, keys.method_columns(results), labels)
    if "replicates" in table and not table.replicates.any():
        raise NotRun("No replicate succeeded; see results.failures.")
    if results.kind != "curves":
        return getattr(estimand_figures, f"{kind}_figure")(table, cells, labels)  # type: ignore[no-any-return]
    free = ("regression", "k", "n") if kind == "efficiency" else ()
    fixed = [name for name in (*cells, "region") if name in table and name not in free]
    key, rows = next(keys.groups(table, fixed))
    return getattr(curve_figures, f"{kind}_figure")(rows, labels, _title(key, labels))  # type: ignore[no-any-return]


def plot_or_explain(
    results: StoredResults, kind: str | None, where: Mapping[str, object], labels: keys.Labels
) -> "Figure":
    try:
        return plot(results, kind, where, labels)
    except NotRun as reason:
        raise InputError(str(reason)) from None


def standard(
    results: StoredResults, labels: keys.Labels, few: bool
) -> Iterator[tuple[str, str, Callable[[], "Figure"]]]:
    """The name, caption and maker of each figure in figures/. With `few`, a study of curves has figures of its own."""
    if results.kind == "curves":
        yield from islice(_efficiencies(results, labels), 1 if few else _MOST_FIGURES - 1)
    for kind in _KINDS[results.kind]:
        if kind in _CAPTIONS:
            yield kind, _CAPTIONS[kind], partial(plot, results, kind, {}, labels)


def _efficiencies(results: StoredResults, labels: keys.Labels) -> Iterator[tuple[str, str, Callable[[], "Figure"]]]:
    value = "efficiency" if results.summary.efficiency.notna().any() else "mise"
    summary = results.summary[np.isfinite(results.summary[value].astype(float))]
    others = [name for name in keys.cell_columns(results) if name not in ("regression", "design", "k", "n")]
    taken: set[str] = set()
    for key, table in keys.groups(summary, ["design", "region", *keys.varying(summary, others)]):
        title = _title(key, labels)
        caption = f"{value.capitalize() if value != 'mise' else 'MISE'}: {title}\nBars are two standard errors."
        for rows in _readable_parts(table):
            name = re.sub(r"[^a-z0-9]+", "_", "_".join(map(shown, [value, *key.values()])).lower())[:80]
            name += f"_{len(taken) + 1}" * (name in taken)
            taken.add(name)
            yield name, caption, partial(curve_figures.efficiency_figure, rows, labels, title)


def _readable_parts(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Few enough lines and panels to read. Single estimators come first, and a family of lines stays together."""
    sizes = table.groupby("estimator", sort=False).delta.nunique().clip(lower=1)
    sets: list[list[str]] = [[]]
    for name in [*sizes.index[sizes == 1], *sizes.index[sizes > 1]]:
        if sets[-1] and sizes[sets[-1]].sum() + sizes[name] > _MOST_LINES + 2 * (len(sets) > 1):
            sets.append([])
        sets[-1].append(name)
    for names in sets:
        rows = table[table.estimator.isin(names)]
        blocks = [pd.factorize(rows[column])[0] // _MOST_PANELS for column in ("regression", "k")]
        yield from (part for _, part in rows.groupby(blocks))


def _title(key: keys.Key, labels: keys.Labels) -> str:
    suffixed = {name: f"{labels.get(key[name], key[name])} {name}" for name in ("design", "region") if name in key}
    return keys.described(key | suffixed, labels)
