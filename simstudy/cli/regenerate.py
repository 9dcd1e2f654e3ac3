"""Make one figure or table of a paper: find the cells that it needs, simulate those that are missing, and draw it."""

import argparse
import hashlib
import inspect
import json
import logging
import re
import tempfile
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.cli.overrides import prepared
from simstudy.cli.plot import FIGURE_SUFFIXES, checked_output, write_with_options
from simstudy.errors import InputError, choice, number
from simstudy.files import replacing
from simstudy.papers.cheng_peng_wu_2007.recipes import RECIPES, Recipe
from simstudy.plot_style import house_style
from simstudy.report.claims import NotRun
from simstudy.report.outputs import Exhibit, write_output
from simstudy.report.results import Results, load
from simstudy.study.config import composition
from simstudy.study.config.settings import output_folder
from simstudy.study.config.values import Config, parse_number
from simstudy.study.usercode.loading import importable, imported

log = logging.getLogger("simstudy")

_PAPER_SECTION = "simstudy.papers.cheng_peng_wu_2007.paper"
_TABLE_SUFFIXES = (".tex", ".md", ".csv")
_CHOOSING_KEYS = ("regression", "design", "k", "n", "estimator")  # with delta, these choose the rows of a figure
# These keys change every stored number. They are plain data, so they can be taken from a folder without running code.
_SETTINGS = ("kernel", "h", "grid", "support", "seed", "noise")


def regenerate(options: argparse.Namespace) -> None:
    name = re.sub(r"^fig(?:ure)?[ ._]*(?=\d)|^(?=\d)", "figure", options.name, flags=re.IGNORECASE)
    typed = {key.lstrip("+"): value for key, _, value in (word.partition("=") for word in options.overrides)}
    study = [word for word in options.overrides if "=" not in word or word.lstrip("+").startswith("experiment=")]
    config = resolved_config(study)
    name = choice("figure", name, exhibit_names(config))
    recipe = RECIPES.get(name) if _paper_options(config) is not None else None
    if options.output:
        suffixes: tuple[str, ...] = FIGURE_SUFFIXES + _TABLE_SUFFIXES
        if recipe:
            suffixes = _TABLE_SUFFIXES if name.startswith("table") else FIGURE_SUFFIXES
        options.output = checked_output(options.output, suffixes)

    try:
        if recipe is None:
            exhibit = _from_section(name, resolved_config(options.overrides))
        elif recipe.cells is None:
            exhibit = _from_theory(name, recipe, typed, options.overrides)
        else:
            exhibit = _from_study(name, recipe, typed, options.overrides)
    except NotRun as reason:
        raise InputError(f"{name} cannot be made. {reason}".strip()) from None
    _write(name, exhibit, options)


def resolved_config(words: Sequence[str]) -> Config:
    """The config for these words of a command line. Values with commas are a list, since a figure is not a sweep."""
    listed = [re.sub(r"^(\w+)=([\w.+-]+(?:,[\w.+-]+)+)$", r"\1=[\2]", word) for word in words]
    overrides = prepared(listed, "paper", [], False)
    return composition.resolve(composition.compose([str(override.input_line) for override in overrides]))


def exhibit_names(config: Config) -> list[str]:
    """The figures and tables that can be made alone: the paper's, and the other sections of the report."""
    names = list(RECIPES) if _paper_options(config) is not None else []
    for name, section in (config["report"] or {}).items():
        is_exhibit = name not in ("about", "rows", "finding") and "claims" not in name
        if section is not None and is_exhibit and _function(section) != _PAPER_SECTION:
            names.append(name)
    return names


def _function(section: Any) -> Any:
    return section.get("function") if isinstance(section, dict) else section


def _paper_options(config: Config) -> dict[str, Any] | None:
    sections = (config["report"] or {}).values()
    return next((each for each in sections if isinstance(each, dict) and _function(each) == _PAPER_SECTION), None)


def _without(words: Sequence[str], keys: Sequence[str]) -> list[str]:
    return [word for word in words if word.partition("=")[0].lstrip("+") not in keys]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _from_theory(name: str, recipe: Recipe, typed: dict[str, str], words: Sequence[str]) -> object:
    """A figure or table that needs no simulation."""
    for key, value in typed.items():
        if value and key not in (*recipe.keys, "experiment", "out", "workers", "replicates") and "report." not in key:
            raise InputError(
                f"{name} comes from the theory, so {key} plays no part; it takes {', '.join(recipe.keys)}."
            )
    options = dict(_paper_options(resolved_config(_without(words, list(recipe.keys)))) or {})
    for key in recipe.keys.keys() & typed.keys():
        values = [word.strip(" '\"") for word in typed[key].strip("[]").split(",")]
        options[recipe.keys[key]] = [_theory_value(key, value) for value in values]
    with house_style():
        return recipe.draw(options)


def _theory_value(key: str, text: str) -> object:
    if key == "level":
        return number(key, parse_number(text), 0, 1, strict=True)
    if key == "delta":
        return number(key, parse_number(text), 0)
    return text  # a kernel, which the theory checks


def _from_study(name: str, recipe: Recipe, typed: dict[str, str], words: Sequence[str]) -> object:
    """A figure of a study of curves, from only the cells that it shows."""
    assert recipe.cells is not None
    config = dict(resolved_config(_without(words, ["region"])))
    config |= {key: value for key, value in recipe.cells(_paper_options(config) or {}).items() if key not in typed}
    stored = _stored_results(config)
    if stored is not None:
        config |= {key: stored.config[key] for key in _SETTINGS if key not in typed and key in stored.config}
        if differing := _differences(config, stored.config):
            config["out"] = _folder_beside(config, differing)
            log.info("%s has another %s, so this figure's results go in %s.", stored.path, differing[0], config["out"])
            stored = _stored_results(config)

    where = {key: _chosen_levels(config, key) for key in _CHOOSING_KEYS}
    for key in recipe.single:
        if len(where[key]) != 1:
            raise InputError(f"{name} shows one cell, so give one value for {key}, as in {key}={where[key][0]}.")
    regions = [region for region, extent in config["regions"].items() if extent is not None]
    where["region"] = [choice("region", typed.get("region", regions[0]), regions)]
    if (baseline := _baseline(config)) and baseline not in where["estimator"]:
        where["estimator"] = [baseline, *where["estimator"]]
    where["delta"] = _chosen_levels(config, "delta")

    least_replicates = config["replicates"] if "replicates" in typed else 1
    # The user's own functions may have been edited since the results were stored, and only a run can tell.
    may_have_own_code = config["experiment"] not in ("paper", "quick") or any("." in key for key in typed)
    if stored is None or may_have_own_code or config["rerun"] or not _has_rows(stored, where, least_replicates):
        stored = _simulate(config)
    for factor in stored.factors:
        if factor not in where:  # a factor of the user's own
            where[factor] = stored.summary[factor].unique().tolist()[:1]
    with house_style():
        return recipe.draw(stored, where)


def _chosen_levels(config: Config, key: str) -> list[Any]:
    """The levels under a key such as `regression`. A null chooses all that are defined under `regressions`."""
    levels = list(config.get(f"{key}s") or []) if config[key] is None else _as_list(config[key])
    if not levels or any(isinstance(level, list | dict) for level in levels):
        raise InputError(f"{key} must be a value or a list of values; got {config[key]!r}.")
    if key in ("k", "n", "delta") and any(isinstance(level, str) for level in levels):
        raise InputError(f"For a figure, {key} must be a number or a list of numbers; got {config[key]!r}.")
    return levels


def _baseline(config: Config) -> Any:
    return "ht" if config["baseline"] == composition.defaults()["baseline"] else config["baseline"]


def _stored_results(config: Config) -> Results | None:
    folder = output_folder(config)
    if not (folder / "study.json").exists():
        return None
    results = load(folder)
    if results.kind != "curves":
        raise InputError(f"{folder} holds another kind of study; give another folder with out=.")
    return results


def _differences(config: Config, stored: Config) -> list[str]:
    """The keys for which running this config in the stored study's folder would outdate the numbers there."""
    differing = [key for key in (*_SETTINGS, "regions", "factors") if config[key] != stored.get(key)]
    if _baseline(config) != _baseline(stored):
        differing.append("baseline")
    for group in ("regressions", "designs", "noises", "estimators"):
        entries, stored_entries = (_without_kernels(each.get(group) or {}) for each in (config, stored))
        differing += [f"{group}.{name}" for name, entry in entries.items() if stored_entries.get(name, entry) != entry]
    return differing


def _without_kernels(entry: Any) -> Any:
    """An entry without its kernel, which the key `kernel` has filled in and is compared by itself."""
    if not isinstance(entry, dict):
        return entry
    return {key: _without_kernels(value) for key, value in entry.items() if key != "kernel"}


def _folder_beside(config: Config, differing: list[str]) -> str:
    """A folder for these settings, so that trying them leaves the stored study as it is."""
    values = [config[key.partition(".")[0]] for key in differing]
    mark = hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:6]
    folder = output_folder(config)
    return str(folder.with_name(f"{folder.name}_{differing[0].partition('.')[0]}_{mark}"))


def _has_rows(results: Results, where: Mapping[str, list[Any]], least_replicates: int) -> bool:
    """Whether the folder's tables hold every cell and method that is wanted."""
    summary = results.summary
    enough = summary[(summary["replicates"] + summary["failures"] >= least_replicates)]
    enough = enough[enough["region"].isin(where["region"])]
    held = set(enough[[*_CHOOSING_KEYS, "delta"]].fillna({"delta": -1}).itertuples(index=False, name=None))
    return results.has("curves") and all(
        (*levels, -1) in held or all((*levels, delta) in held for delta in where["delta"])
        for levels in product(*(where[key] for key in _CHOOSING_KEYS))
    )


def _simulate(config: Config) -> Results:
    from simstudy.workflow import run_config  # only now, since the engine takes a second to import

    return run_config(config, report=False)


def _from_section(name: str, config: Config) -> object:
    """What one section of any study's report returns. The whole study is run, unless it is stored."""
    results = _simulate(config)
    section = config["report"][name]
    options = {key: value for key, value in section.items() if key != "function"} if isinstance(section, dict) else {}
    with importable(config["pythonpath"]), house_style():
        exhibit = imported(_function(section))(results, **options)
        if isinstance(exhibit, Mapping):
            exhibit = exhibit[choice("figure", name, list(exhibit))]
        if callable(exhibit):
            exhibit = exhibit(results) if inspect.signature(exhibit).parameters else exhibit()
    return exhibit


def _write(name: str, exhibit: object, options: argparse.Namespace) -> None:
    """Write a figure or a table. A section may give both, and then the output's suffix chooses."""
    output: Path | None = options.output
    wants_table = output is not None and output.suffix.lower() in _TABLE_SUFFIXES
    for each in exhibit if isinstance(exhibit, tuple) else [exhibit]:
        content: Any = each.content if isinstance(each, Exhibit) else each
        if hasattr(content, "figure") and not isinstance(content, pd.DataFrame) and not wants_table:
            return write_with_options(content.figure, output or Path(f"{name}.pdf"), options)
        if isinstance(content, pd.DataFrame | pd.Series) and (wants_table or output is None):
            return _write_table(name, each, output)
    wanted = "a table" if wants_table else "a figure"
    raise InputError(f"{name} is not {wanted}. A figure is written as .pdf or .png, and a table as .tex, .md or .csv.")


def _write_table(name: str, table: object, output: Path | None) -> None:
    """Write the same file as the report has, or print the table."""
    with tempfile.TemporaryDirectory() as folder:
        write_output("", name, "", table, Path(folder))
        contents = Path(folder, name + (output.suffix.lower() if output else ".md")).read_bytes()
    if output is None:
        print(contents.decode(), end="")
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    with replacing(output) as partial:
        partial.write_bytes(contents)
    print(f"Table: {output}")
