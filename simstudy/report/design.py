"""A study's design in the usual five parts: aims, data, estimands, methods and measures (Morris et al., 2019)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from simstudy.report import keys
from simstudy.report.claims import NotRun
from simstudy.report.evidence import true_curve
from simstudy.report.formatting import counted, shown
from simstudy.report.measures import measure
from simstudy.report.outputs import About
from simstudy.study.results import StoredResults

REPEAT = "repeat.yaml"
_OF_ONE_RUN = ("experiment", "workers", "backend", "address", "out", "rerun", "dry_run")
Entries = list[tuple[str, str]]  # a name, which may be empty, and what is said of it


def design(results: StoredResults, about: About) -> dict[str, Entries]:
    table, cells = keys.main_rows(results), keys.cell_columns(results)
    factors = [name for name in cells if name != "estimand"]
    count = len(table[factors].drop_duplicates()) if factors else 1
    data = [("", f"{counted(count, 'cell')}. In each replicate, all the methods see the same data.")]
    data += [(name, _levels(table[name].unique().tolist())) for name in factors]
    parts = _of_curves(results) if results.kind == "curves" else _of_estimands(results)
    aims = about.aims or about.question or "To compare the methods below. A study file states its own in report.about."
    return {"Aims": [("", aims)], **parts, "Data": data + parts["Data"]}


def repeating_config(results: StoredResults) -> str:
    """A study file with every key of the latest run, but those that change no number."""
    config = {key: value for key, value in results.config.items() if key not in _OF_ONE_RUN}
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(config, Dumper=dumper, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return str(text)


def true_curves(results: StoredResults) -> Iterator[dict[str, Any]]:
    """The regressions that are formulas in x alone. A function is the user's code, and is not run."""
    if results.kind != "curves":
        return
    study = keys.one_study(results)
    low, high = study.definitions["support"]
    x = np.linspace(low, high, 161)
    for name in keys.main_rows(results).regression.unique()[:12]:
        try:
            columns = {"x": x, "y": true_curve(study, name, x), "sigma": true_curve(study, name, x, of="sigma")}
        except NotRun:
            continue
        if study.definitions["regressions"][name]["given"].get("response", "additive") != "additive":
            columns["sigma"] = 0 * x
        if all(np.isfinite(column).all() for column in columns.values()):
            yield {"name": name} | {key: [float(f"{v:.5g}") for v in column] for key, column in columns.items()}


def _of_curves(results: StoredResults) -> dict[str, Entries]:
    definitions, table = keys.one_study(results).definitions, keys.main_rows(results)
    data = []
    for kind in ("regression", "design"):
        used = set(table[kind])
        data += [(name, _brief(entry["given"])) for name, entry in definitions[f"{kind}s"].items() if name in used]
    estimands = [("", "The true curve, on each of these regions.")]
    for name, low, high, weight, *_ in definitions["regions"]:
        estimands.append((name, f"x from {low:g} to {high:g}" + (f", with the weight {weight}" if weight else "")))
    used = {*results.summary.estimator, *results.coverage.estimator}
    baselines = keys.one_study(results).baselines
    methods = []
    for name, entry in definitions["estimators"].items():
        if name in used:
            swept = str(entry.get("sweep") or "")
            words = _brief(entry["model"], swept.rpartition("__")[2]) + f"; h is its {swept}" * bool(swept)
            baseline = baselines.get(name)
            methods.append((name, words + f"; compared with {baseline}" * (baseline not in (None, name))))
    names = ["mise", "isb", "iv", "efficiency"] * bool(len(results.summary)) + ["coverage"] * bool(
        len(results.coverage)
    )
    measures = [(measure(name).title, measure(name).meaning) for name in names]
    weightings = set(table.weighting) if "weighting" in table else {"design"}
    if "design" in weightings:
        exception = ", except where the column `weighting` says otherwise" * (len(weightings) > 1)
        measures.append(("", f"Integrals over x are weighted by the design's density{exception}."))
    return {"Data": data, "Estimands": estimands, "Methods": methods, "Measures": measures}


def _of_estimands(results: StoredResults) -> dict[str, Entries]:
    study, table = keys.one_study(results), results.performance
    definitions, truth = study.definitions, study.config.get("truth")
    estimands = [("", _levels(table.estimand.unique().tolist()))] if "estimand" in table else []
    estimands.append(("truth", "As the generator gives it, if it does." if truth is None else _brief(truth)))
    methods = [(name, _function(entry)) for name, entry in definitions["methods"].items() if name in set(table.method)]
    measures = [(measure(name).title, measure(name).meaning or "The study's own.") for name in table.measure.unique()]
    data = [("generator", _function(definitions["generate"]))]
    return {"Data": data, "Estimands": estimands, "Methods": methods, "Measures": measures}


def _function(entry: Mapping[str, Any]) -> str:
    return f"{entry['about']} ({_brief(entry['given'])})" if entry.get("about") else _brief(entry.get("given"))


def _levels(values: list[object]) -> str:
    words = list(map(shown, values))
    return ", ".join(words if len(words) <= 20 else [*words[:10], "…", words[-1]])


def _brief(given: object, without: str = "") -> str:
    """A definition on one line."""
    if isinstance(given, list):
        return f"[{_levels([_brief(item) for item in given])}]"
    if not isinstance(given, Mapping):
        return shown(given)
    settings = {
        key: value for key, value in given.items() if value not in (None, []) and key not in ("_target_", without)
    }
    inside = ", ".join(f"{key}: {_brief(value, without)}" for key, value in settings.items())
    return f"{str(given['_target_']).rpartition('.')[2]}({inside})" if "_target_" in given else inside
