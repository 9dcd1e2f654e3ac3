"""Drawing one replicate's data again, from the study that was run or else from the folder's record."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from simstudy.compat.fingerprints import released_identity
from simstudy.compat.fingerprints import released_reach as reach
from simstudy.errors import InputError, choice, number, whole_number
from simstudy.study.config.factors import Level, Scenario, in_words, label
from simstudy.study.config.values import mapping
from simstudy.study.curves import definitions, samples
from simstudy.study.curves.cells import Cell
from simstudy.study.engine.environment import random_stream
from simstudy.study.engine.study import Study
from simstudy.study.estimands import design
from simstudy.study.store.differences import same_probes
from simstudy.study.store.record import Record
from simstudy.study.usercode.functions import Function
from simstudy.study.usercode.isolation import isolated
from simstudy.study.usercode.loading import importable

if TYPE_CHECKING:
    from simstudy.study.curves.study import CurveStudy
    from simstudy.study.estimands.study import EstimandStudy


def curve_sample(
    record: Record, study: Study | None, cell: Cell, replicate: int, given: dict[str, Level]
) -> tuple[np.ndarray, np.ndarray | None]:
    meaning = record["meaning"]
    cell = Cell(
        choice("regression", cell.regression, meaning["regressions"]),
        choice("design", cell.design, meaning["designs"]),
        number("k", cell.k, 0),
        whole_number("n", cell.n, 2),
    )
    levels = _scenario([each["levels"] for each in meaning.get("scenarios", {}).values()] or [{}], given)
    population = cast("CurveStudy", study).config.populations.get(label(levels)) if study else None
    if not (population and cell.regression in population.regressions and cell.design in population.designs):
        population = definitions.rebuilt(record, cell, levels)
    return samples.draw(population, cell, whole_number("replicate", replicate, 0))


def data(record: Record, study: Study | None, replicate: int, given: dict[str, Level]) -> Any:
    meaning = record["meaning"]
    scenario = _scenario(list(meaning["cells"].values()), given)
    replicate = whole_number("replicate", replicate, 0, 2**32 - 1)
    with importable(record["config"]["pythonpath"]), isolated():
        entry = cast("EstimandStudy", study).generate if study else _recorded_generator(record)
        generator = design.generator(entry, design.Truth.of(None), scenario, meaning["seed"])
        with isolated(generator.kept):
            return generator.draw(replicate)


def _scenario(scenarios: list[Scenario], given: dict[str, Level]) -> Scenario:
    """The one scenario with these levels. A factor may be left out if that leaves no doubt."""
    mapping("", given, list(scenarios[0]))
    found = [each for each in scenarios if all(_is_level(each[name], level) for name, level in given.items())]
    if not found:
        raise InputError(f"The study has no cell with {in_words(given)}; one of its cells is {in_words(scenarios[0])}.")
    if len(found) > 1:
        missing = [name for name in found[0] if name not in given]
        raise InputError(f"Several cells fit; also give {', '.join(missing)}.")
    return found[0]


def _is_level(level: Level, given: Level) -> bool:
    """The tables give a factor with levels of different kinds as text."""
    if isinstance(given, str):
        return str(level) == given
    return bool(level == given) and isinstance(level, bool) == isinstance(given, bool | np.bool_)


def _recorded_generator(record: Record) -> design.Entry:
    recorded = record["meaning"]["generate"]
    given = recorded["given"]
    parameters = recorded["parameters"]
    try:
        function = Function.in_python(given["function"] if isinstance(given, dict) else given)
        problem = None
        if [released_identity(function), reach(parameters)] != recorded["makings"]["reach"][:2]:
            problem = "the generator has changed"
        elif not same_probes(recorded["makings"]["sampler"], random_stream()):
            problem = "this numpy draws other random numbers"
    except (InputError, KeyError):
        problem = "the generator cannot be imported by its name"
    if problem:
        raise InputError(f"The data cannot be drawn from the folder alone, since {problem}. Use what `run` returns.")
    return design.Entry(function, parameters, given, None)
