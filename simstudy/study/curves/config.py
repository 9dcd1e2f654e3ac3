"""The config of a study of curves, checked once and turned into the objects that the rest of the package trusts."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import product
from typing import Any

from simstudy.errors import InputError, choice, number, whole_number
from simstudy.study.config.factors import cross_factors, scenario_key
from simstudy.study.config.settings import Settings
from simstudy.study.config.study_files import CONF, defaults
from simstudy.study.config.values import Config, as_list, errors_under, flag, levels, mapping, numbers, parse_number
from simstudy.study.curves.cells import Cell, Key
from simstudy.study.curves.distributions import EQUALLY_SPACED
from simstudy.study.curves.estimators import Context, Estimator, read_entry
from simstudy.study.curves.losses import Loss, read_losses
from simstudy.study.curves.population import Population, selected
from simstudy.study.curves.tables import COLUMNS, KEY
from simstudy.study.store.changes import DeclaredComponent
from simstudy.study.usercode.functions import Function

_BUILT_IN = [path.stem for path in (CONF / "estimators").glob("*.yaml")]
RowFilter = dict[str, list[object]]
_RESERVED_NAMES = {*KEY, *(name for names in COLUMNS.values() for name in names), "x2", "x3", "pi", "e", "job"}


@dataclass(frozen=True)
class CurveConfig:
    """The cells and estimators of a study of curves."""

    settings: Settings
    populations: dict[str, Population]  # by the label of their scenario
    estimators: dict[tuple[str, float | None], Estimator]
    estimator_components: list[DeclaredComponent]
    defined_estimators: list[str]  # with those that this run leaves out
    baselines: dict[str, str | None]
    keys: dict[Key, bool]  # True for the rows that the key `detail` picks
    losses: tuple[Loss, ...]
    keep_sums: bool

    @classmethod
    def of(cls, config: Config) -> "CurveConfig":
        sizes = sorted({whole_number("n", n, 2, 1e12) for n in numbers("n", config["n"])})
        noise_levels = levels("k", config["k"])
        if config["delta"] == "auto":
            raise InputError("delta holds the study's numbers; write estimators.average.delta=auto instead.")
        numbers("delta", config["delta"], 0)
        numbers("h", config["h"], 0, strict=True, n=sizes[0])
        settings = Settings.from_config(config)
        populations = {
            scenario_key(scenario): Population.of(config, scenario)
            for scenario in cross_factors(config["factors"], _RESERVED_NAMES)
        }
        first = next(iter(populations.values()))
        context = Context(
            settings, config["h"], sizes, first.support, list(first.levels), read_losses(config["losses"])
        )
        cells = [Cell(*values) for values in product(first.regressions, first.designs, noise_levels, sizes)]
        details = _row_filters("detail", config["detail"], config, context.factors)
        specs, baselines = _entries(config)
        estimators: dict[tuple[str, float | None], Estimator] = {}
        components: list[DeclaredComponent] = []
        keys: dict[Key, bool] = {}
        for name, spec in specs.items():
            with errors_under(f"estimators.{name}"):
                members, component = read_entry(name, spec, context)
                only = _row_filters(f"estimators.{name}.only", spec.get("only", {}), config, context.factors)
            components.append(component)
            for estimator, cell, scenario in product(members, cells, populations):
                key = Key(cell, name, estimator.delta, scenario)
                if _matches(key, only):
                    estimators[key.member] = estimator
                    keys[key] = _matches(key, details)
        if not keys:
            raise InputError("No estimator applies to any cell; check the estimators' `only` keys.")
        _check_factors_are_used(first, estimators.values(), settings)
        settings.check_rerun([*specs, *first.regressions, *first.designs])
        keep_sums = flag("keep_sums", config["keep_sums"])
        defined = list(selected({**config, "estimator": None}, "estimator"))
        return cls(settings, populations, estimators, components, defined, baselines, keys, context.losses, keep_sums)


def _entries(config: Config) -> tuple[dict[str, dict[str, Any]], dict[str, str | None]]:
    """Return the entries of the chosen estimators, and the baseline of each. A baseline is run even if not chosen."""
    defined = selected({**config, "estimator": None}, "estimator")
    to_run = list(selected(config, "estimator"))
    entries, baselines = {}, {}
    for name in to_run:  # the list grows as baselines are found
        entry = entries[name] = _as_entry(defined[name])
        if not {"_target_", "model", "function"} & set(entry):
            raise InputError(
                f"estimators.{name}: it needs `_target_`, the dotted name of a class such as "
                "simstudy.LocalPolynomial, or `function`, that of a function f(x, y, at)."
            )
        if isinstance(entry.get("delta"), str) and entry["delta"] == "each":
            entry["delta"] = levels("delta", config["delta"])
        if name in _BUILT_IN:
            entry.update(_with_papers_choices(entry, config))
        baseline = entry.get("baseline", config["baseline"])
        baselines[name] = None if baseline is None else choice("baseline", baseline, defined)
        if baseline is not None and baseline not in to_run:
            to_run.append(baseline)
    return entries, baselines


def _with_papers_choices(entry: dict[str, Any], config: Config) -> dict[str, Any]:
    """Return a built-in entry with the keys `ht_r` and `ch_lambda` applied, unless the entry has its own values.

    At their defaults the entry stays as it is, and so do the fingerprints of its results.
    """
    target = entry.get("_target_")
    if target == "simstudy.LocalPolynomial" and config["ht_r"] != defaults()["ht_r"]:
        r = number("ht_r", parse_number(config["ht_r"]), 1, 100)
        return {"sparse": {"_target_": "simstudy.HallTurlach", "r": r}} | entry
    if target == "simstudy.ChoiHall" and config["ch_lambda"] is not None:
        entry = {"lam": number("ch_lambda", parse_number(config["ch_lambda"]), 0, strict=True)} | entry
    if isinstance(entry.get("base"), dict):
        return entry | {"base": _with_papers_choices(entry["base"], config)}
    return entry


def _as_entry(spec: object) -> dict[str, Any]:
    if isinstance(spec, dict):
        return mapping("", spec)
    if isinstance(spec, str):
        return {"_target_": spec}
    is_function = callable(spec) and not isinstance(spec, type) and not hasattr(spec, "fit")
    return {"function" if is_function else "model": spec}


def _check_factors_are_used(population: Population, estimators: Collection[Estimator], settings: Settings) -> None:
    """Refuse a factor that no formula, distribution or function names, since it would only repeat the same numbers."""
    recorded = [settings.config[key] for key in ("regressions", "designs", "noises", "noise")]
    words = set(re.findall(r"\w+", json.dumps(_leaves(recorded), ensure_ascii=False)))
    words |= {name for estimator in estimators for name in estimator.factors}
    for function in filter(callable, population.user_code):
        words |= set(Function.in_python(function).arguments)
    for name in population.levels:
        if name not in words:
            raise InputError(
                f"factors.{name}: nothing uses it. Put it in a formula or a distribution's parameters, "
                "or make it an argument of a regression's or an estimator's function."
            )


def _leaves(value: object) -> list[object]:
    """Return the plain values inside nested lists and mappings, without the keys."""
    if not isinstance(value, dict | list):
        return [value]
    return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in _leaves(item)]


def _row_filters(key: str, given: object, config: Config, factors: Collection[str]) -> list[RowFilter]:
    """Read filters such as {regression: sine, n: [100, 500]}, which pick some rows of the study."""
    filters = []
    for item in given if isinstance(given, list) else [given]:
        if item is None:
            continue
        columns = mapping(key, item, (*KEY, *factors))
        row_filter = {column: as_list(f"{key}.{column}", values) for column, values in columns.items()}
        for kind in {"regression", "design", "estimator"} & set(row_filter):
            known = list(map(str, config[f"{kind}s"]))
            if kind == "design":
                known.append(EQUALLY_SPACED)
            with errors_under(key):
                row_filter[kind] = [choice(kind, str(name), known) for name in row_filter[kind]]
        filters.append(row_filter)
    return filters


def _matches(key: Key, filters: list[RowFilter]) -> bool:
    columns = key.columns
    return any(all(columns[name] in values for name, values in row_filter.items()) for row_filter in filters)
