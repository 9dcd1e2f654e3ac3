"""From what people type to overrides that Hydra's grammar accepts."""

import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from simstudy.errors import InputError
from simstudy.study.config import composition
from simstudy.study.config.values import unknown_key

_PATHS = ("out", "pythonpath", "address")
_NAMED = ("regressions", "designs", "noises", "estimators", "regions")
_OPEN = ("generate", "factors", "truth", "methods", "measures", "precision")  # empty until a study fills them


def prepared(typed: Sequence[str], experiment: str | None, folders: Sequence[Path], sweep: bool) -> list[Override]:
    pairs = [word.partition("=")[::2] if _is_override(word) else ("experiment", word) for word in typed]
    studies = [value for key, value in pairs if key.lstrip("+") == "experiment"] or ([experiment] if experiment else [])
    if len(studies) > 1:
        raise InputError(
            f"Give one study, not {studies[0]!r} and {studies[1]!r}. Write keys as key=value, without spaces."
        )
    lines = [_line(key, value, sweep) for key, value in pairs if key.lstrip("+") != "experiment"]
    for study in studies:
        names = [composition.register(name.strip("'\""), folders) for name in (study.split(",") if sweep else [study])]
        lines.insert(0, f"experiment={','.join(names)}")
    with composition.short_errors():
        return OverridesParser.create().parse_overrides(lines)


def _is_override(word: str) -> bool:
    return not Path(word).is_file() if "=" in word else bool(re.fullmatch(r"~[\w.]+", word))


def _line(key: str, value: str, sweep: bool) -> str:
    name = key.lstrip("+~")
    top = re.split(r"[./@]", name)[0]
    if top not in (*composition.keys(), "hydra"):
        raise unknown_key(top, composition.keys())
    if key.startswith("~"):
        if "." not in name and top != "hydra":
            raise InputError(f"{name} cannot be removed; give it a value, or null.")
        return f"{key}={value}" if value else key
    if top in _OPEN or (top in _NAMED and "." in name):
        key = f"++{name}"  # new names need no plus sign; the study's own checks catch a misspelled key
    elif name == top and top not in _NAMED:
        key = name
    already_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if name in _PATHS and not already_quoted and value != "null":
        return f"{key}={composition.quote(value)}"
    try:
        override = OverridesParser.create().parse_override(f"{key}={value}")
    except HydraException:
        if value.startswith(("[", "{")):
            raise InputError(
                f"{key}: cannot read {value!r}. Write a list as [1,2], and quote any formula in it."
            ) from None
        return f"{key}={composition.quote(value)}"  # a formula, or a name with letters that the grammar lacks
    if override.is_sweep_override() and not sweep:
        raise InputError(
            f"{key}={value} is a sweep. Write {key}=[{value}] for one study, or add --multirun for one each."
        )
    return f"{key}={value}"
