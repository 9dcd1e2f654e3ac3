"""Labels: how figures show the names of methods, columns and levels, and how a label leads back to its name."""

import json
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from simstudy import notation
from simstudy.results.formatting import shown
from simstudy.results.join import SWEPT_PREFIX
from simstudy.results.stored import StoredResults
from simstudy.study import measures
from simstudy.study.config.composition import CONF

Labels = Mapping[str, str]


def study_labels(results: StoredResults) -> dict[str, str]:
    """The labels of a study or sweep: those of conf/labels.yaml, then its report's, then its study file's."""
    in_reports: dict[str, str] = {}
    for folder in dict.fromkeys([results.studies[0].path, results.path]):
        in_reports |= _labels_in_report(folder)
    return labels_in_configs([study.config for study in results.studies], in_reports)


def labels_in_configs(configs: Sequence[Mapping[str, Any]], further: Labels | None = None) -> dict[str, str]:
    """Return the built-in labels, then the further ones, and then those under the configs' key `report`."""
    labels = _built_in_labels(configs) | dict(further or {})
    for config in configs:
        given = ((config.get("report") or {}).get("about") or {}).get("labels") or {}
        labels |= {name: notation.label_of(label) for name, label in given.items() if label is not None}
    return labels


def column_label(name: str, labels: Labels) -> str:
    """The short label of a factor or another column."""
    name = name.removeprefix(SWEPT_PREFIX)
    return shown(labels.get(name, name))


def measure_label(name: str, labels: Labels) -> str:
    """The label of a measure, such as "Empirical SE"."""
    if name == "h":
        return "Best h"
    return shown(labels.get(name, measures.describe(name).label))


def level_label(level: object, labels: Labels) -> str:
    """The label of one level of a factor, or of a method. A number is written without needless digits."""
    if isinstance(level, str):
        return shown(labels.get(level, level))
    if isinstance(level, numbers.Real) and not isinstance(level, bool):
        return f"{float(level):.10g}" if abs(float(level)) >= 1e5 else f"{float(level):.6g}"
    return shown(level)


def describe(levels: Mapping[str, Any], labels: Labels) -> str:
    """Some columns' levels in words, such as "sine, uniform design, n = 100". An empty level is left out."""
    phrases = []
    for name, level in levels.items():
        if pd.isna(level):
            continue
        words = level_label(level, labels)
        if name in ("design", "region", "kernel") and isinstance(level, str):
            phrases.append(f"{words} {name}")
        elif (
            isinstance(level, str)
            and re.match(r"[^\W\d]", notation.readable(words))
            and level.lower() not in ("yes", "no", "none")
        ):
            phrases.append(words)  # a word explains itself
        elif name in ("method", "estimator", "estimand", "regression", "job"):
            phrases.append(words)
        else:
            phrases.append(f"{column_label(name, labels)} = {words}")
    return ", ".join(phrases)


def describe_rows(table: pd.DataFrame, columns: Sequence[str], labels: Labels) -> list[str]:
    """`describe` for each row of a table."""
    if not columns:
        return [""] * len(table)
    return [describe(row, labels) for row in table[list(columns)].to_dict("records")]  # type: ignore[arg-type]


def is_spelling_of(typed: str, label: str) -> bool:
    """Whether a user who typed this meant this label.

    Case, spaces, accents and TeX markup do not count. A label that ends in notation, such as "shrunk θ̂_s", is also
    matched by its words alone and by its notation alone.
    """
    label = notation.readable(label)
    spellings = [label]
    words, _, symbol = label.rpartition(" ")
    if re.search("[\u0302-\u0304]_", symbol):
        spellings += [words, symbol]
    return _simplified(typed) in [_simplified(spelling) for spelling in spellings if spelling]


def _simplified(label: str) -> str:
    label = re.sub(r"\\(?:hat|tilde|bar|mathrm)", "", label)
    label = re.sub("[\u03b1-\u03c9]", lambda greek: unicodedata.name(greek[0]).split()[-1], label)
    label = re.sub("[–−]", "-", unicodedata.normalize("NFKD", label))
    return re.sub(r"[\s$\\{}_\u200b\u0300-\u036f]", "", label).casefold()


def _labels_in_report(folder: Path) -> dict[str, str]:
    """The labels that the report's sections gave. A folder whose report is missing or damaged has none."""
    labels: dict[str, str] = {}
    try:
        for output in json.loads((folder / "report.json").read_bytes())["parts"]:
            if output["kind"] == "about":
                labels |= output["content"]["labels"]
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return labels


def _built_in_labels(configs: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """The labels of conf/labels.yaml. They are for the estimators that conf/ defines, which not every study has."""
    if "estimators" not in configs[0] or configs[0].get("generate") is not None:
        return {}
    by_group = _read_conf("labels.yaml")
    labels = dict(by_group["others"])
    for group in ("estimators", "designs"):
        for name, label in by_group[group].items():
            built_in = _read_conf(f"{group}/{name}.yaml")[name]
            if all(_is_same_definition((config.get(group) or {}).get(name), built_in) for config in configs):
                labels[name] = label
    return labels


def _is_same_definition(given: object, built_in: object) -> bool:
    """Whether an entry of a resolved config is the built-in one. A value such as ${kernel} may be anything."""
    if isinstance(built_in, dict):
        if not isinstance(given, dict) or given.keys() != built_in.keys():
            return False
        return all(_is_same_definition(given[key], built_in[key]) for key in built_in)
    return given == built_in or str(built_in).startswith("${")


@cache
def _read_conf(file: str) -> Any:
    return yaml.safe_load((CONF / file).read_bytes())
