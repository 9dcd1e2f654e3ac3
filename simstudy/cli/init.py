"""simstudy init."""

import importlib.util
import keyword
import re
from pathlib import Path

from simstudy.cli.arguments import Parser
from simstudy.errors import InputError
from simstudy.files import write_text

SUMMARY = "write a small study file and its Python module, ready to run and to edit"
EXAMPLE = "simstudy init my_study"

_STUDY_FILE = """\
# How often does an interval cover the mean of skewed data? The functions are in MODULE.py.
generate: MODULE.sample  # draws the data of one replicate

factors:  # every combination of these levels is one cell of the study
  n: [10, 50]
  shape: [0.5, 4]

truth: 1  # the value that the methods estimate

methods:  # further keys of a method are passed to its function
  normal: {function: MODULE.mean_interval, use_t: false}
  t: {function: MODULE.mean_interval, use_t: true}

replicates: 500
seed: 1
"""
_MODULE = '''\
"""The functions of a simulation study. The study file beside this module says how they are combined."""

from scipy import stats


def sample(rng, n, shape):
    """One replicate's data, which have mean 1. `rng` is a numpy Generator, and the other arguments are factors."""
    return rng.gamma(shape, 1 / shape, size=n)


def mean_interval(data, use_t):
    """A method returns a number, or a mapping with any of estimate, se, lower, upper and p."""
    estimate = data.mean()
    se = data.std(ddof=1) / data.size**0.5
    quantile = stats.t.ppf(0.975, data.size - 1) if use_t else 1.96
    return {"estimate": estimate, "se": se, "lower": estimate - quantile * se, "upper": estimate + quantile * se}
'''


def main(command: str, arguments: list[str]) -> None:
    parser = Parser(command, SUMMARY, EXAMPLE)
    parser.add_argument("name", type=Path, metavar="NAME", help="the files are NAME.yaml and NAME.py")
    path = parser.parse_args(arguments).name.expanduser()
    name = re.sub(r"\.(yaml|yml|py)$", "", path.name)
    if not re.search(r"\w", name):
        raise InputError(f"Give the study a name, as in `{EXAMPLE}`.")
    module = _module_name(name, path.parent)
    study_file = path.parent / f"{name}.yaml"
    module_file = path.parent / f"{module}.py"
    for file in (study_file, module_file):
        if file.exists():
            raise InputError(f"{file} already exists, and nothing was written; choose another name.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(module_file, _MODULE)
    write_text(study_file, _STUDY_FILE.replace("MODULE", module))

    shown = f'"{study_file}"' if " " in str(study_file) else study_file
    print(f"Wrote {study_file} and {module_file}. Run the study, or sweep over one of its keys:")
    print(f"  simstudy run {shown}")
    print(f"  simstudy run {shown} -m factors.n=10,20,50,100 out=results/{module}_sweep")


def _module_name(name: str, folder: Path) -> str:
    """A name that Python can import, and that hides no installed module such as `random`."""
    module = re.sub(r"\W", "_", name)
    if not module.isidentifier() or keyword.iskeyword(module):
        return f"study_{module}"
    if not (folder / f"{module}.py").exists() and importlib.util.find_spec(module) is not None:
        return f"{module}_study"
    return module
