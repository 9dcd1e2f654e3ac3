"""Finding a study file, and reading it as the person who wrote it means it."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.errors import InputError, unknown
from simstudy.files import decode
from simstudy.study.config.values import mapping

_PACKAGE = Path(__file__).parents[2]
# An installed package holds the two folders; a checkout has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
EXPERIMENTS = _ROOT / "experiments"
_SUFFIXES = (".yaml", ".yml")

BOOLEAN_WORDS = {"yes": True, "no": False, "on": True, "off": False}
LEADING_ZEROS = re.compile(r"[-+]?0\d+")
# YAML ignores every underscore in a number. A person means a number only if they stand between thousands.
JOINED_DIGITS = re.compile(r"(?![-+]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?$)[-+]?\d+(_\d+)+(\.\d*)?")
_WITH_COLONS = re.compile(r"[-+]?\d[\d_]*(:\d+)+(\.\d*)?")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# These keys keep YAML's own reading: `timeout: 1:30` is 90 seconds, and a seed must give the numbers that it gave.
_READ_AS_YAML = ("seed", "timeout", "hydra")


@cache
def defaults() -> dict[str, Any]:
    """The top-level keys of a study, each with the value that conf/config.yaml gives it."""
    config = yaml.safe_load((CONF / "config.yaml").read_bytes())
    return {key: value for key, value in config.items() if key not in ("defaults", "hydra")}


def find_study(experiment: str, folders: Sequence[Path], including: tuple[Path, ...] = ()) -> Path:
    """The file of a study that is given by its name or its path.

    `including` lists the files whose `defaults` led here. They are skipped, so that a file named quick.yaml can
    build on the built-in study `quick`.
    """
    given = Path(experiment).expanduser()
    names = [experiment] if given.suffix.lower() in _SUFFIXES else [experiment + suffix for suffix in _SUFFIXES]
    places = [place for folder in folders for place in (folder, folder / "experiment", folder / "experiments")]
    candidates = [place / Path(name).expanduser() for place in (*places, EXPERIMENTS, Path()) for name in names]
    if given.suffix and not including:
        candidates.insert(0, given)
    for path in candidates:
        if path.is_file() and path.absolute() not in including:
            return path.absolute()
    if given.suffix or given.parent != Path():
        raise InputError(f"There is no study file {experiment}; check the path.")
    raise unknown("experiment", experiment, sorted(path.stem for path in EXPERIMENTS.glob("*.yaml")))


def read_study_file(path: Path) -> dict[str, Any]:
    """The keys of a study file, with its interpolations still unresolved."""
    try:
        study = OmegaConf.to_container(OmegaConf.create(_unambiguous(decode(path.read_bytes()))))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or error
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{path.name}{where} is not valid YAML: {problem}. Check its indents and quotes.") from None
    except RecursionError:
        raise InputError(f"{path.name} has an anchor that refers to itself; write its contents out.") from None
    except (OmegaConfBaseException, AssertionError, InputError) as error:
        first_line = str(error).partition("\n")[0]
        raise InputError(f"{path.name} cannot be read as a study: {first_line}") from None
    if not study:
        raise InputError(f"{path.name} is empty; a study file needs at least one key, such as `replicates: 100`.")
    try:
        return mapping("", mapping("A study file", study), [*defaults(), "defaults", "hydra"])
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _unambiguous(text: str) -> str:
    """The text of a YAML file, with each value that YAML would misread spelled another way.

    YAML 1.1 reads 1:2 as 62, 010 as 8, 1_2 as 12, -.5 as text, and the country in [no, se] as false.

    >>> _unambiguous("{ratio: [1:2], day: [09, 010], shift: -.5, country: [no, se], treated: [no, yes]}")
    "{ratio: ['1:2'], day: [9, 10], shift: -0.5, country: ['no', se], treated: [no, yes]}"
    """
    root = yaml.compose(text, yaml.SafeLoader)
    if not isinstance(root, yaml.MappingNode):
        return text
    spellings = {}
    seen: set[yaml.Node] = set()  # an alias leads to a node a second time
    for key, value in root.value:
        if key.value not in _READ_AS_YAML:
            for node, spelling in _respellings(value, seen):
                spellings[node.end_mark.index - len(node.value), node.end_mark.index] = spelling
    for (start, end), spelling in sorted(spellings.items(), reverse=True):
        text = text[:start] + spelling + text[end:]
    return text


def _respellings(node: yaml.Node, seen: set[yaml.Node], among_text: bool = False) -> Iterator[tuple[Any, str]]:
    """Each value inside the node that needs another spelling, with that spelling."""
    if node in seen:
        return
    seen.add(node)
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _respellings(key, seen, among_text=True)
            yield from _respellings(value, seen)
    elif isinstance(node, yaml.SequenceNode):
        holds_text = _holds_text([item for item in node.value if isinstance(item, yaml.ScalarNode)])
        for item in node.value:
            yield from _respellings(item, seen, holds_text)
    elif isinstance(node, yaml.ScalarNode) and node.style is None:
        word = node.value
        is_name = among_text and (word.lower() in BOOLEAN_WORDS or LEADING_ZEROS.fullmatch(word))
        if is_name or _WITH_COLONS.fullmatch(word) or JOINED_DIGITS.fullmatch(word):
            yield node, f"'{word}'"
        elif LEADING_ZEROS.fullmatch(word):
            yield node, str(int(word))
        elif _DECIMAL.fullmatch(word) and word.lstrip("+-").startswith("."):
            yield node, repr(float(word))


def _holds_text(items: list[yaml.ScalarNode]) -> bool:
    """Whether a list is one of names, such as [no, se] or [007, A12]. So is [01, 001], whose numbers would be equal."""
    for item in items:
        if item.tag.endswith(":str") and (item.style is not None or not _DECIMAL.fullmatch(item.value)):
            return True
    digits = {item.value for item in items if item.value.isdecimal()}
    return len({int(word) for word in digits}) < len(digits)
