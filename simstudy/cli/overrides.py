"""From what people type after a command to overrides that Hydra's grammar accepts."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException
from omegaconf import OmegaConf

from simstudy.errors import InputError
from simstudy.study.config import composition
from simstudy.study.config.study_files import BOOLEAN_WORDS, CONF, JOINED_DIGITS, LEADING_ZEROS
from simstudy.study.config.values import unknown_key
from simstudy.workflow.jobs import MAX_JOBS

_PATHS = ("out", "pythonpath", "address")
_TAKE_LISTS = ("regression", "design", "k", "n", "estimator", "delta", "h", "measures", "losses", "rerun", "vectorized")
_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\[\](),]+""")  # a value between commas and brackets
_TUPLES = re.compile(r"\[?\([^()]*,[^()]*\)(,\s*\([^()]*,[^()]*\))*\]?")  # such as [(10,30),(20,20)]


def prepared(typed: Sequence[str], experiment: str | None, folders: Sequence[Path], sweep: bool) -> list[Override]:
    """Hydra's overrides for the words that were typed, which are KEY=VALUE pairs and at most one study.

    `experiment` is the study to use if none was typed. Unless `sweep` is true, values with commas are refused.
    """
    pairs = [word.partition("=")[::2] if _is_override(word) else ("experiment", word) for word in typed]
    studies = [value for key, value in pairs if key.lstrip("+") == "experiment"]
    if len(studies) > 1:
        raise InputError(
            f"Give one study, not {studies[0]!r} and {studies[1]!r}. Write keys as key=value, without spaces."
        )
    study = studies[0] if studies else experiment
    names = []
    if study is not None:
        names = [composition.register(name.strip("'\""), folders) for name in (study.split(",") if sweep else [study])]
    lines = [f"experiment={','.join(names)}"] if names else []
    for key, value in pairs:
        name = key.lstrip("+")
        if name.startswith("factors."):
            value = _levels_as_meant(name.removeprefix("factors."), value, names[:1], folders)
        if name == "measures" and re.fullmatch(r"\[\w[\w, ]*\]", value):
            # Hydra cannot merge a list with a study file's mapping of own measures, so the names join that mapping.
            value = re.sub(r"\w+", r"\g<0>:true", f"{{{value[1:-1]}}}")
        if name != "experiment":
            lines.append(_override_line(key, value, sweep))
    with composition.short_errors():
        return OverridesParser.create().parse_overrides(lines)


def swept_values(override: Override) -> list[Any]:
    """Return the values that an override gives its key, as plain data."""
    if not override.is_sweep_override():
        return [override.value()]
    parser = OverridesParser.create()
    return [parser.parse_override(f"key={text}").value() for text in override.sweep_string_iterator()]


def chooses_files(key: str) -> bool:
    """Return whether the key's values name files of config, as in experiment=quick or regressions=[sine]."""
    top = re.split(r"[./@]", key)[0]
    return key == "experiment" or ((CONF / top).is_dir() and not key.startswith(f"{top}."))


def override_for(key: str, value: Any, folders: Sequence[Path]) -> str:
    """Return the override that gives a key one of its swept values."""
    if key == "experiment" and not composition.is_registered(value):
        value = composition.register(value, folders)
    return f"{key if chooses_files(key) else '++' + key}={_in_grammar(value)}"


def _in_grammar(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_in_grammar, value))}]"
    if isinstance(value, dict):
        return f"{{{','.join(f'{key}:{_in_grammar(each)}' for key, each in value.items())}}}"
    return composition.quote(value) if isinstance(value, str) else json.dumps(value)


def _as_choice(name: str, found: re.Match[str]) -> str:
    override = _parse("key", found[0])
    if override is None:
        return found[0]
    steps = list(islice(override.sweep_iterator(), MAX_JOBS + 1))
    if not 0 < len(steps) <= MAX_JOBS:
        raise InputError(
            f"{name}={found[0]} must have from 1 to {MAX_JOBS:,} values, which is the limit of a sweep's jobs. "
            "Write range(start,stop,step), which leaves out stop."
        )
    rounded = [float(f"{step:.12g}") if isinstance(step, float) else step for step in steps]
    return f"choice({','.join(map(str, rounded))})"


def _is_override(word: str) -> bool:
    if "=" in word:
        return not Path(word).is_file()
    return bool(re.fullmatch(r"~[\w.]+", word))


def _override_line(key: str, value: str, sweep: bool) -> str:
    name = key.lstrip("+~")
    top = re.split(r"[./@]", name)[0]
    if top not in (*composition.keys(), "hydra"):
        raise unknown_key(top, composition.keys())
    if key.startswith("~"):
        if "." not in name and top != "hydra":
            raise InputError(f"{name} cannot be removed; give it a value, or null.")
        return f"{key}={value}" if value else key
    if top != "hydra" and not chooses_files(name):
        key = f"++{name}"  # A new name needs no plus sign. The study's own checks catch a misspelled one.
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if name == "out" and sweep and not is_quoted and len(_split_at_commas(value)) > 1 and not Path(value).exists():
        raise InputError(
            f"out={value}: the jobs of a sweep share one folder. For a folder each, use a swept key, as in "
            "'out=run${seed}'. If the name really has a comma, put it in quotes."
        )
    if name in _PATHS and not is_quoted and value != "null":
        return f"{key}={composition.quote(value)}"

    if re.match(r"glob\(", value):
        raise InputError(f"{name}={value}: list the names with commas. Without {name}, a study runs all of them.")
    # Hydra's range(0.2,1,0.2) holds 0.6000000000000001, and its sort() moves the values of a falling range.
    value = re.sub(r"(?<![a-z])range\([^()]*\)", partial(_as_choice, name), value) if sweep and not is_quoted else value
    override = _parse(key, value)
    if override is None:  # Hydra's grammar has no formulas, and lacks most letters outside ASCII
        parts = _split_at_commas(value) if sweep else [value]
        value = ",".join(_quote_if_needed(name, part) for part in parts)
    elif override.is_sweep_override() and not sweep:
        takes_list = name.startswith("factors.") or name in _TAKE_LISTS
        as_list = f"Write {name}=[{value}] for one study, or add" if takes_list and "(" not in value else "Add"
        raise InputError(f"{name}={value} is a sweep. {as_list} --multirun for one study each.")
    elif override.is_sweep_override() and (top == "hydra" or not override.is_discrete_sweep()):
        raise InputError(f"{name}: a sweep needs a key of the study, and values such as 1,2,3 or range(1,4).")
    return f"{key}={value}"


def _parse(key: str, value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(f"{key}={value}")
    except HydraException:
        return None


def _quote_if_needed(name: str, value: str) -> str:
    if _parse("key", value) is not None:
        return value
    if value.startswith(("[", "{")):
        raise InputError(f"{name}: cannot read {value!r}. Write a list as [1,2], and quote any formula in it.")
    return composition.quote(value)


def _split_at_commas(text: str) -> list[str]:
    """The parts of the text between the commas that are outside all brackets and quotes.

    >>> _split_at_commas("geomspace(0.1,1,5),[0.1,0.2],'a,b'")
    ['geomspace(0.1,1,5)', '[0.1,0.2]', "'a,b'"]
    """
    parts = [""]
    depth = 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def _levels_as_meant(factor: str, value: str, study: list[str], folders: Sequence[Path]) -> str:
    """A factor's levels, spelled so that they have the type that they would have in the study's file.

    Hydra takes `no` and 010 for text, and 1_2 for 12. It has no tuples, so those become lists inside a list.
    """
    if _TUPLES.fullmatch(value):
        nested = value.replace("(", "[").replace(")", "]")
        return nested if value.startswith("[") else ",".join(f"[{part}]" for part in _split_at_commas(nested))
    value = _WORD.sub(lambda word: f"'{word[0]}'" if JOINED_DIGITS.fullmatch(word[0]) else word[0], value)
    if not any(word.lower() in BOOLEAN_WORDS or LEADING_ZEROS.fullmatch(word) for word in _WORD.findall(value)):
        return value
    types = {type(level) for level in _levels_in_study(factor, study, folders)}

    def respell(match: re.Match[str]) -> str:
        word = match[0]
        if types == {bool} and word.lower() in BOOLEAN_WORDS:
            return str(BOOLEAN_WORDS[word.lower()])
        if str not in types and LEADING_ZEROS.fullmatch(word):
            return str(int(word))
        return word

    return _WORD.sub(respell, value)


def _levels_in_study(factor: str, study: list[str], folders: Sequence[Path]) -> list[object]:
    config = OmegaConf.to_container(composition.compose([f"experiment={name}" for name in study], folders))
    factors = config["factors"] if isinstance(config, Mapping) else None
    if not isinstance(factors, Mapping) or factor not in factors:
        return []
    return factors[factor] if isinstance(factors[factor], list) else [factors[factor]]
