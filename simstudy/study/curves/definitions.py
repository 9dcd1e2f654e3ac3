"""How the designs and regressions of a study of curves are written into a folder's record, and read back from it."""

from collections.abc import Callable
from functools import partial

from simstudy.compat import folders as older_formats
from simstudy.compat.fingerprints import released_reach
from simstudy.errors import InputError
from simstudy.study.config.factors import Scenario, scenario_key
from simstudy.study.config.values import Json, to_plain_data
from simstudy.study.curves.cells import Cell
from simstudy.study.curves.distributions import EQUALLY_SPACED
from simstudy.study.curves.population import Population, weighting
from simstudy.study.curves.samples import design_probe, regression_probe
from simstudy.study.engine.environment import describe_draws
from simstudy.study.store.changes import DeclaredComponent
from simstudy.study.store.differences import differences
from simstudy.study.store.record import Component, ComponentId, Record
from simstudy.study.usercode.fingerprints import fingerprint
from simstudy.study.usercode.loading import importable


def shared_settings(population: Population) -> dict[str, Json]:
    """Return what every run in one folder must have in common."""
    regions = []
    for name, region in population.regions.items():
        regions.append([name, region.low, region.high, region.weight.text if region.weight else None])
    return {
        "seed": population.seed,
        "support": list(population.support),
        "grid": population.grid.tolist(),
        "regions": regions,
    }


def population_components(population: Population, files: str | None) -> list[DeclaredComponent]:
    """Return the designs and the regressions of one scenario. `files` is the checksum of the study's `depends_on`."""
    designs = [_design(population, name) for name in population.designs]
    return designs + [_regression(population, name, files) for name in population.regressions]


def _design(population: Population, name: str) -> DeclaredComponent:
    design = population.designs[name]
    definition = design.mixture.definition | {"columns": design.columns, "fixed": design.fixed}
    dependencies = {"atoms": True} if design.atoms and design.atoms_on(population.grid) is not None else {}
    # The tables are made from the record alone, so it holds the weights that integrate over the design.
    weights = {kind: rows.tolist() for (owner, kind), rows in population.region_weights.items() if owner == name}
    id = ComponentId("designs", name, scenario_key(population.levels))
    component = Component(id, definition, dependencies, weights=weights)
    return _with_code(component, design.mixture.own_objects, design_probe(population, name))


def _regression(population: Population, name: str, files: str | None) -> DeclaredComponent:
    regression = population.regressions[name]
    definition = {
        "response": regression.response,
        "noise": regression.noise.mixture.definition,
        "probes": population.signatures[name],
        "given": to_plain_data(regression.spec),
    }
    id = ComponentId("regressions", name, scenario_key(population.levels))
    component = Component(id, definition, {"files": files, "weighting": weighting(regression)})
    return _with_code(component, regression.user_code, regression_probe(population, name))


def _with_code(component: Component, user_code: object, draws: list[float]) -> DeclaredComponent:
    """Add the user's code to the component, and a few of its random draws, by which a change of sampler shows."""
    older: Callable[[], dict[str, Json]] = partial(_older_dependencies, dict(component.dependencies), user_code, draws)
    code = fingerprint(user_code)
    component.dependencies["code"] = code.code
    component.libraries.update(code.libraries)
    component.libraries[_random_numbers_of(component)] = describe_draws(draws)
    return DeclaredComponent(component, older)


def _older_dependencies(dependencies: dict[str, Json], user_code: object, draws: list[float]) -> dict[str, Json]:
    return dependencies | {"reach": released_reach(user_code), "sampler": draws}


def _random_numbers_of(component: Component) -> str:
    return f"random numbers of {component.id.role}.{component.id.name}"


def rebuild_population(record: Record, cell: Cell, levels: Scenario) -> Population:
    """Return the population behind one cell, from its recorded definitions."""
    design = record.components[ComponentId("designs", cell.design, scenario_key(levels))]
    regression = record.components[ComponentId("regressions", cell.regression, scenario_key(levels))]
    config = _config_of_cell(record, cell, design.definition, regression.definition)
    try:
        with importable(record.config["pythonpath"]):
            population = Population.of(config, levels)
        rebuilt = population_components(population, None)
        if all(map(_draws_alike, (design, regression), rebuilt)):
            return population
        problem = "its function or its random numbers have changed"
    except InputError as error:
        problem = str(error)
    raise InputError(
        f"The sample cannot be drawn from the folder alone ({problem}). Use the Results that `run` returns."
    )


def _config_of_cell(
    record: Record, cell: Cell, design: dict[str, Json], regression: dict[str, Json]
) -> dict[str, Json]:
    curve = {key: value for key, value in regression["given"].items() if key != "noise"}
    if regression["response"] == "density":
        curve = {"response": "density"}
    law = EQUALLY_SPACED if design["fixed"] else design["given"]
    if isinstance(law, dict):
        law = law | {"columns": design["columns"]}
    _, low, high, _ = record.shared["regions"][0]
    return record.shared | {
        "regression": None,
        "regressions": {cell.regression: curve},
        "design": None,
        "designs": {cell.design: law},
        "noise": "law",
        "noises": {"law": regression["noise"]["given"]},
        "regions": {"all": {"range": [low, high], "weight": 1}},
    }


def _draws_alike(recorded: Component, rebuilt: DeclaredComponent) -> bool:
    if any(differences("", recorded.definition, rebuilt.component.definition)):
        return False
    if older_formats.is_unconverted(recorded):
        return "sampler" not in older_formats.changed_dependencies(recorded, rebuilt.older_dependencies())
    name = _random_numbers_of(recorded)
    return recorded.libraries[name] == rebuilt.component.libraries[name]
