"""How `simstudy figure` makes each of the paper's figures and tables alone, from only the cells that it needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from simstudy.papers.cheng_peng_wu_2007 import figures
from simstudy.papers.cheng_peng_wu_2007.gamma import table1

Options = Mapping[str, Any]  # the keys under `report.paper` in the study file


@dataclass(frozen=True)
class Recipe:
    """A figure of the theory has `draw(options)`. A figure of the study has `cells`, and `draw(results, where)`."""

    draw: Callable[..., object]
    keys: Mapping[str, str] = field(default_factory=dict)  # what a user may type, and the option that each key sets
    cells: Callable[[Options], dict[str, Any]] | None = None  # the study's keys, unless the user gives others
    single: tuple[str, ...] = ()  # the keys of which the figure shows only one level


def _figure3_cells(options: Options) -> dict[str, Any]:
    return {**options["cell"], "estimator": list(figures.ESTIMATORS)}


def _figure4_cells(options: Options) -> dict[str, Any]:
    design = options["cell"]["design"]
    return {"regression": options["regressions"], "design": design, "estimator": list(figures.ESTIMATORS)}


def _listed(options: Options, key: str) -> list[Any]:
    return options[key] if isinstance(options[key], list) else [options[key]]


def _table1(options: Options, corrected: bool) -> object:
    return table1(_listed(options, "kernels"), _listed(options, "levels"), _listed(options, "deltas"), corrected)


_THEORY_KEYS = {"kernel": "kernels"}
_TABLE_KEYS = {"kernel": "kernels", "level": "levels", "delta": "deltas"}

RECIPES = {
    "figure1": Recipe(lambda options: figures.figure1(_listed(options, "kernels")), keys=_THEORY_KEYS),
    "figure2": Recipe(lambda options: figures.figure2(_listed(options, "kernels"), False), keys=_THEORY_KEYS),
    "figure3": Recipe(figures.draw_figure3, cells=_figure3_cells, single=figures.CELL),
    "figure4": Recipe(figures.draw_figure4, cells=_figure4_cells),
    "table1": Recipe(lambda options: _table1(options, corrected=False), keys=_TABLE_KEYS),
    "figure2_corrected": Recipe(lambda options: figures.figure2(_listed(options, "kernels"), True), keys=_THEORY_KEYS),
    "table1_corrected": Recipe(lambda options: _table1(options, corrected=True), keys=_TABLE_KEYS),
}
