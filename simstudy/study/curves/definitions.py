"""How a study of curves is written into a folder's record, and read back from it."""

import json

import numpy as np

from simstudy.compat.fingerprints import released_reach as reach
from simstudy.errors import InputError
from simstudy.study.config.factors import Scenario, label
from simstudy.study.config.values import Json, described
from simstudy.study.curves.cells import NO_FACTORS, Cell, Key
from simstudy.study.curves.laws import EQUALLY_SPACED
from simstudy.study.curves.population import Population, weighting
from simstudy.study.curves.samples import design_probe, regression_probe
from simstudy.study.curves.summary import Measurement
from simstudy.study.store.differences import differences
from simstudy.study.store.record import Part, Record, changed_makings
from simstudy.study.usercode.loading import importable


def shared(population: Population) -> dict[str, Json]:
    """What every study in one folder must have in common."""
    regions = [
        [name, region.low, region.high, region.weight and region.weight.text]
        for name, region in population.regions.items()
    ]
    return {
        "seed": population.seed,
        "support": list(population.support),
        "grid": population.grid.tolist(),
        "regions": regions,
        "factors": sorted(population.levels),
    }


def parts(population: Population, files: str | None) -> list[Part]:
    """The designs and the regressions. With own factors, each scenario has its own."""
    place = ("scenarios", label(population.levels)) if population.levels else ()
    found = []
    makings: dict[str, Json]
    for name, design in population.designs.items():
        definition = design.mixture.definition | {"columns": design.columns, "fixed": design.fixed}
        makings = {"reach": reach(design.mixture.own_objects), "sampler": design_probe(population, name)}
        if design.atoms and design.atoms_on(population.grid) is not None:
            makings["atoms"] = True
        found.append(Part((*place, "designs", name), definition, makings))
    for name, regression in population.regressions.items():
        definition = {
            "response": regression.response,
            "noise": regression.noise.mixture.definition,
            "probes": population.signatures[name],
            "given": described(regression.spec),
        }
        makings = {
            "files": files,
            "reach": reach(regression.user_code),
            "sampler": regression_probe(population, name),
            "weighting": weighting(regression),
        }
        found.append(Part((*place, "regressions", name), definition, makings))
    return found


def add_weights(record: Record, population: Population) -> None:
    """The tables are made from the record alone, so it holds each design's weights."""
    scenario = label(population.levels)
    for (design, kind), rows in population.region_weights.items():
        record.setdefault("weights", {})[_weights_name(design, kind, scenario)] = rows.tolist()
    if population.levels:
        meaning = record["meaning"]
        meaning["scenarios"][scenario]["levels"] = population.levels
        for kind in ("designs", "regressions"):  # for readers, and for the order of the rows
            meaning.setdefault(kind, {}).update(meaning["scenarios"][scenario][kind])


def stamp(record: Record, key: Key) -> str | None:
    """What the key's stored numbers must carry to be in use. None if the record does not know the key."""
    try:
        entries = [record["meaning"]["estimators"][key.estimator], *_entries(record, key.cell, key.scenario)]
    except KeyError:
        return None
    return "".join(entry.get("stamp", "") for entry in entries)


def weighting_of(record: Record, key: Key) -> str:
    regression, _ = _entries(record, key.cell, key.scenario)
    return str(regression.get("makings", {}).get("weighting", "design"))


def measurement(record: Record, key: Key) -> Measurement:
    meaning = record["meaning"]
    weights = record["weights"][_weights_name(key.cell.design, weighting_of(record, key), key.scenario)]
    ranges = [(low, high) for _, low, high, _ in meaning["regions"]]
    return Measurement(np.array(meaning["grid"]), ranges, np.array(weights))


def rebuilt(record: Record, cell: Cell, levels: Scenario) -> Population:
    """The population behind one cell, from its recorded definitions."""
    meaning = record["meaning"]
    regression, design = _entries(record, cell, label(levels))
    curve = {key: value for key, value in regression["given"].items() if key != "noise"}
    if regression["response"] == "density":
        curve = {"response": "density"}
    law = EQUALLY_SPACED if design["fixed"] else design["given"]
    config = {key: meaning[key] for key in ("seed", "support", "grid")} | {
        "regression": None,
        "regressions": {cell.regression: curve},
        "design": None,
        "designs": {cell.design: law | {"columns": design["columns"]} if isinstance(law, dict) else law},
        "noise": "law",
        "noises": {"law": regression["noise"]["given"]},
        "regions": {"all": {"range": meaning["regions"][0][1:3], "weight": 1}},
    }
    try:
        with importable(record["config"]["pythonpath"]):
            population = Population.of(config, levels)
        if not any(map(_differs, (design, regression), parts(population, None))):
            return population
        problem = "its function or its random numbers have changed"
    except InputError as error:
        problem = str(error)
    raise InputError(
        f"The sample cannot be drawn from the folder alone ({problem}). Use the Results that `run` returns."
    )


def _differs(stored: dict[str, Json], part: Part) -> bool:
    changed = changed_makings(stored.get("makings", {}), {"sampler": part.makings["sampler"]})
    return bool(changed) or any(differences("", {key: stored.get(key) for key in part.definition}, part.definition))


def _entries(record: Record, cell: Cell, scenario: str) -> tuple[dict[str, Json], dict[str, Json]]:
    """The definitions of a cell's regression and design."""
    meaning = record["meaning"] if scenario == NO_FACTORS else record["meaning"]["scenarios"][scenario]
    return meaning["regressions"][cell.regression], meaning["designs"][cell.design]


def _weights_name(design: str, kind: str, scenario: str) -> str:
    return design if (kind, scenario) == ("design", NO_FACTORS) else json.dumps([design, kind, scenario])
