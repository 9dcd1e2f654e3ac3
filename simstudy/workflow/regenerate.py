"""Making one figure or table of any paper: find its function, simulate the cells that it lacks, and call it."""

import inspect
import logging
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Any

from simstudy.errors import InputError, choice, unknown
from simstudy.plot_style import house_style
from simstudy.report.outputs import Exhibit, figure_in
from simstudy.report.plan import read_plan
from simstudy.report.sections import describe_error, make, needed_cells, takes_results
from simstudy.results.claims import NotRun
from simstudy.results.interface import Results, load
from simstudy.study.base import Study
from simstudy.study.config import composition
from simstudy.study.config.factors import cross_factors, level_in_table, matches_level
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, as_list, select, to_plain_data, unknown_key
from simstudy.study.kinds import kind_of_config
from simstudy.study.store.changes import DifferentStudy
from simstudy.study.store.folder import Folder
from simstudy.study.store.record import digest
from simstudy.study.usercode.loading import importable
from simstudy.workflow import running
from simstudy.workflow.jobs import dotted
from simstudy.workflow.terminal import warn_of_problems

log = logging.getLogger("simstudy")

# A figure takes these keys from its folder, unless it is given others. They are plain data, so no code comes with them.
_INHERITED_KEYS = ("kernel", "ht_r", "ch_lambda", "h", "grid", "support", "seed", "noise")
_KEYS_WITHOUT_EFFECT = ("experiment", "out", "workers", "replicates", "report")  # on a figure of the theory
_KEYS_OF_ONE_RUN = ("replicates", "report", "published", "detail", "workers", "backend", "address", "out", "rerun")


def exhibits(config: Config) -> dict[str, Any]:
    """Return the name of each figure and table that can be made alone, with the function that makes it."""
    found: dict[str, Any] = {}
    with importable(config["pythonpath"]):
        for section in read_plan(config["report"]).sections:
            function = section.bound()
            # A section that takes no results may stand for several outputs, as a whole paper does.
            parts = None if takes_results(function) else _called(section.name, function, None, None)
            found |= parts if isinstance(parts, Mapping) else {section.name: function}
    return {name: function for name, function in found.items() if not re.search("^about$|^finding$|claims", name)}


def find_exhibit(name: str, config: Config) -> tuple[str, Any]:
    """Return the name and the function of the figure or table that the user means. "3" and "Fig. 3" mean figure3."""
    offered = exhibits(config)
    if name not in offered:
        name = re.sub(r"^fig(?:ure)?[ ._]*(?=\d)|^(?=\d)", "figure", name, flags=re.IGNORECASE)
    return name, offered[choice("figure", name, offered)]


def figure(name: str, experiment: str | PathLike[str] = "paper", **keys: Any) -> Any:
    """Return one figure or table of a paper, as `simstudy figure` makes it. Only the cells that it lacks are simulated.

    Parameters
    ----------
    name : str
        Such as "figure4" or "table1". `simstudy list` gives the names.
    experiment : str or path
        The name of a built-in study, or the path of a study file.
    **keys
        Keys of the study, such as ``design="normal_centred"`` or `out`, and any options of this figure.

    Returns
    -------
    matplotlib.figure.Figure or DataFrame
        A table is returned as the paper gives it.

    Examples
    --------
    >>> [axes.get_xlabel() for axes in figure("figure1", kernel="normal").axes]
    ['δ', 'δ']
    """
    options = {key: keys.pop(key) for key in list(keys) if key not in composition.keys()}  # noqa: SIM118
    config = composition.resolve(composition.compose_experiment(experiment), keys)
    name, function = find_exhibit(str(name), config)
    made = regenerate(name, function, config, dotted(keys), options)
    parts = made if isinstance(made, tuple) else [made]
    first = next((each for each in parts if figure_in(each) is not None), parts[0])
    return figure_in(first) or (first.content if isinstance(first, Exhibit) else first)


def regenerate(name: str, function: Any, config: Config, typed: Collection[str], options: Mapping[str, Any]) -> object:
    """Return one figure or table.

    `typed` are the keys of the config that the user gave for it. The `options` are `region`, and the function's own.
    """
    results, cells = None, None
    config = {**config, "sweep": None}
    declared = needed_cells(function)
    region = options.get("region")
    function = _with_options(function, {key: value for key, value in options.items() if key != "region"})
    if not takes_results(function):
        function = _with_typed_keys(name, function, config, [*typed, *(["region"] if region else [])])
    elif declared is None:
        if region:
            raise InputError(f"{name} chooses its own regions; leave out region.")
        results = running.run_config(config, report=False)
    else:
        if region:
            declared = declared | {"region": choice("region", region, _regions(config))}
        config, filters = _narrowed(name, config, declared, typed)
        results, study = _results_of(_with_stored_settings(config, typed), typed)
        results = results.with_report(config["report"])
        cells = _levels_of(study) | filters
    with importable(config["pythonpath"]):
        exhibit = _called(name, function, results, cells)
        if isinstance(exhibit, Mapping):
            part = exhibit[choice("figure", name, list(exhibit))]
            exhibit = _called(name, part, results, needed_cells(part))
    return exhibit


def _with_options(function: Any, options: Mapping[str, Any]) -> Any:
    parameters = inspect.signature(function).parameters.values() if callable(function) else ()
    offered = [parameter.name for parameter in parameters if parameter.default is not parameter.empty]
    for key in options:
        if key not in offered:
            raise unknown_key(key, [*composition.keys(), *offered, "region"])
    return partial(function, **options) if options else function


def _called(name: str, function: Any, results: Results | None, cells: Mapping[str, object] | None) -> object:
    try:
        with house_style():
            return make(function, results, cells)
    except NotRun as reason:
        raise InputError(f"{name} cannot be made. {reason}".strip()) from None
    except Exception as error:
        raise InputError(f"{name} cannot be made. {describe_error(error)}") from error


def _with_typed_keys(name: str, function: Any, config: Config, typed: Collection[str]) -> Any:
    """A function that takes no results gets each typed key as the argument of the same name."""
    arguments = list(inspect.signature(function).parameters) if callable(function) else []
    options = [argument for argument in arguments if argument in config]
    for key in typed:
        if key not in options and key.partition(".")[0] not in _KEYS_WITHOUT_EFFECT:
            hint = f"; it takes {', '.join(each for each in options if each != 'report')}" if options else ""
            raise InputError(f"{name} comes from the theory, so {key} plays no part{hint}.")
    given = {key: config[key] for key in options if any(key == each.partition(".")[0] for each in typed)}
    return partial(function, **given) if given else function


def _regions(config: Config) -> list[str]:
    return [region for region, extent in config["regions"].items() if extent is not None]


def _narrowed(
    name: str, config: Config, declared: Mapping[str, object], typed: Collection[str]
) -> tuple[dict[str, Any], dict[str, object]]:
    """Return the config with only the figure's cells, and those of the declared levels that choose no cells."""
    kind = kind_of_config(config)
    narrowed = {**config, "further_runs": []}
    if isinstance(config["published"], Mapping):
        narrowed["published"] = {**config["published"], "partial": True}
    factors = list(cross_factors(config["factors"], taken=())[0])
    filters = {}
    for column, levels in declared.items():
        key = f"factors.{column}" if column in factors else column
        if key in typed:
            if not isinstance(levels, list | tuple) and len(given := as_list(key, select(config, key))) > 1:
                raise InputError(f"{name} shows one cell, so give one value for {key}, as in {key}={given[0]}.")
        elif column in factors:
            narrowed["factors"] = _with_levels(narrowed["factors"], column, as_list(key, levels))
        elif column in kind.cell_keys:
            narrowed[column] = levels
        elif column in (kind.method_column, kind.part_column):
            filters[column] = levels
        else:
            raise unknown(f"column in the cells that {name} needs:", column, [*kind.cell_keys, *factors])
    return narrowed, filters


def _with_levels(factors: Any, name: str, levels: list[Any]) -> object:
    """Return the key `factors` with these levels of one factor. Of a list of cells, those that have them are kept."""
    if isinstance(factors, Mapping):
        return {**factors, name: levels}
    kept = [row for row in cross_factors(factors, ()) if any(matches_level(row[name], level) for level in levels)]
    if not kept:
        raise InputError(f"The study has no cell with {name} = {levels}; add one under `factors`.")
    return [{factor: [level] for factor, level in row.items()} for row in kept]


def _with_stored_settings(config: dict[str, Any], typed: Collection[str]) -> dict[str, Any]:
    """Take the folder's value of each setting that neither the user nor the study file has given."""
    folder = Folder(output_folder(config))
    if folder.is_new:
        return config
    if folder.record.kind != kind_of_config(config).name:
        raise InputError(f"{folder.path} holds another kind of study; give another folder with out=.")
    stored = folder.record.config
    return config | {key: stored[key] for key in _INHERITED_KEYS if key in stored and _is_default(key, config, typed)}


def _is_default(key: str, config: Config, typed: Collection[str]) -> bool:
    return key not in typed and to_plain_data(config[key]) == composition.defaults()[key]


def _results_of(config: dict[str, Any], typed: Collection[str]) -> tuple[Results, Study]:
    """Return results that have the config's cells. Trying other settings never changes the folder's own results."""
    with suppress(DifferentStudy):
        if found := _results_in_folder(config, typed, may_outdate=False):
            return found
    folder = output_folder(config)
    ignored = (*_KEYS_OF_ONE_RUN, *kind_of_config(config).cell_keys)
    settings = to_plain_data({key: value for key, value in config.items() if key not in ignored})
    beside = folder.with_name(f"{folder.name}_{digest(settings)[:6]}")
    log.info("%s cannot take results with these settings, so this figure's go in %s.", folder, beside)
    found = _results_in_folder(config | {"out": str(beside)}, typed, may_outdate=True)
    assert found
    return found


def _results_in_folder(config: Config, typed: Collection[str], may_outdate: bool) -> tuple[Results, Study] | None:
    """Simulate what the folder `out` lacks. Returns None if that would change the rows that the folder has."""
    run = running.Run.of(config)
    study, folder, update = run.study, run.folder, run.update
    keeps_rows = study.keeps_rows(update)
    keeps_baselines = update.before.baselines.items() <= update.record.baselines.items()
    # An edit to the user's own code is meant to outdate its results, and so is `rerun`.
    is_edit = keeps_baselines and (study.has_user_code or bool(config["rerun"]))
    if not (keeps_rows or is_edit or may_outdate):
        return None

    requests = update.before.requests
    fewest = min(requests[key].replicates if key in requests else 0 for key in study.keys)
    if 0 < fewest < study.settings.replicates and _is_default("replicates", config, typed):
        return _results_in_folder({**config, "replicates": fewest}, typed, may_outdate)
    if folder.has_only_tables and not folder.is_new and not may_outdate:
        # A run would replace the tables, which are all that this folder has.
        return (load(folder.path), study) if keeps_rows and fewest >= study.settings.replicates else None
    if keeps_rows and fewest and not (study.has_user_code or study.plan_missing() or study.unchecked()):
        results = load(folder.path)
        warn_of_problems(results)
        return results, study
    return running.run_config(config, report=False), study


def _levels_of(study: Study) -> dict[str, list[object]]:
    """Return the levels of each of the study's factors, and its methods."""
    levels: dict[str, dict[object, None]] = {}
    for key in study.keys:
        for name, level in (key.levels | {study.kind.method_column: key.method}).items():
            levels.setdefault(name, {})[level_in_table(level)] = None
    return {name: list(found) for name, found in levels.items()}
